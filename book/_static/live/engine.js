/* global sbBellman, sbModel */
/* exported SbEngine */

// Runs the model's tasks in a worker. A new task, or `stop`, abandons the one before it.
class SbEngine {
  #worker;
  #ticket = 0;
  #listener;

  // This function becomes the worker. It works in short slices, to notice new messages.
  static serve(tasks) {
    const slices = new MessageChannel();
    let job = null, ticket = 0, waiting = false;
    const resume = () => {
      if (job && !waiting) slices.port2.postMessage(null);
      waiting ||= Boolean(job);
    };
    slices.port1.onmessage = () => {
      waiting = false;
      try {
        for (const end = performance.now() + 6; job && performance.now() < end; ) {
          const { done, value } = job.next();
          if (done) job = null;
          if (value) postMessage({ ticket, result: value });
        }
      } catch (error) {
        job = null;
        postMessage({ ticket, error: error.message });
      }
      resume();
    };
    self.onmessage = ({ data }) => {
      ticket = data.ticket;
      job = data.task ? tasks[data.task](data.input) : null;
      resume();
    };
  }

  start(task, input, listener) {
    if (!this.#worker) {
      // A page from file:// may not load a worker from a file, so it is built from source text.
      const source = `const sb = { ${SbEngine.serve} }; sb.serve((${sbModel})((${sbBellman})()));`;
      this.#worker = new Worker(URL.createObjectURL(new Blob([source], { type: "text/javascript" })));
      this.#worker.onmessage = ({ data }) => data.ticket === this.#ticket && this.#listener(data);
      this.#worker.onerror = (event) => this.#listener({ error: event.message ?? "no worker" });
    }
    this.#listener = listener;
    this.#worker.postMessage({ ticket: ++this.#ticket, task, input });
  }

  stop() {
    this.#worker?.postMessage({ ticket: ++this.#ticket });
  }
}
