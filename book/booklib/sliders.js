// Draws the runs that sliders.py encodes into the markup of sliders.html.
(() => {
  const BOX = { left: 105, top: 55, width: 540, height: 450 };

  async function inflate(text) {
    const bytes = Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  function bitmap(width, height, colourAt) {
    const canvas = Object.assign(document.createElement("canvas"), { width, height });
    const image = new ImageData(width, height);
    for (let i = 0; i < width; i++)
      for (let j = 0; j < height; j++)
        image.data.set(colourAt(i, j), 4 * ((height - 1 - j) * width + i));
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  }

  function draw(canvas, shades, test, scale) {
    const pen = canvas.getContext("2d");
    const { left, top, width, height } = BOX;
    const [frames, cells] = test.shape;
    const write = (text, x, y, textAlign) => Object.assign(pen, { textAlign }).fillText(text, x, y);
    pen.fillStyle = "white";
    pen.fillRect(0, 0, canvas.width, canvas.height);
    pen.imageSmoothingEnabled = false;
    const field = bitmap(frames, cells, (i, j) => scale.colours[shades[i * cells + j]]);
    pen.drawImage(field, 0.5, 0, frames - 1, cells, left, top, width, height);
    pen.drawImage(bitmap(1, 256, (_, j) => scale.colours[j]), left + width + 18, top, 24, height);
    pen.strokeRect(left, top, width, height);
    Object.assign(pen, { fillStyle: "black", font: "27px sans-serif", textBaseline: "middle" });
    write(canvas.getAttribute("aria-label"), left + width / 2, 28, "center");
    write("time t", left + width / 2, top + height + 68, "center");
    for (const t of test.end > 10 ? [0, 1, 5, 10, 20, 40] : [0, 0.5, 2, 5, 10]) {
      const x = left + width * Math.sqrt(t / test.end);
      pen.fillRect(x - 1, top + height, 2, 8);
      write(t, x, top + height + 28, "center");
    }
    for (const x of [-1, -0.5, 0, 0.5, 1]) {
      const y = top + height * (0.5 - (x * (cells - 1)) / (2 * cells));
      pen.fillRect(left - 8, y - 1, 8, 2);
      write(String(x).replace("-", "−"), left - 12, y, "right");
    }
    for (const [label, at] of Object.entries(scale.marks))
      write(label, left + width + 50, top + height * (1 - at), "left");
    pen.save();
    pen.rotate(-Math.PI / 2);
    write("state x", -top - height / 2, 20, "center");
    pen.restore();
  }

  async function start(root) {
    const { tests, scales } = JSON.parse(root.querySelector("script").textContent);
    for (const test of Object.values(tests)) test.fields = await inflate(test.fields);
    const input = (name) => root.querySelector(`[name=${name}]`);

    function reset() {
      const test = tests[input("test").value];
      for (const [name, stops] of Object.entries(test.stops))
        Object.assign(input(name), { max: stops.length - 1, value: stops.indexOf(test.paper[name]) });
    }

    function update() {
      const test = tests[input("test").value];
      let run = 2 * input("method").value + Number(input("penalty").value);
      for (const name of ["gamma", "lam", "delta"]) {
        const slider = input(name);
        const stops = test.stops[name];
        let text = "(Test 2 has none)";
        if (stops) {
          const value = stops[slider.value];
          text = `= ${value}${value === test.paper[name] ? " (paper)" : ""}`;
          run = run * stops.length + slider.valueAsNumber;
        }
        slider.disabled = !stops;
        slider.setAttribute("aria-valuetext", text);
        slider.parentNode.querySelector("b").textContent = text;
      }
      const size = test.shape[0] * test.shape[1];
      root.querySelectorAll("canvas").forEach((canvas, k) =>
        draw(canvas, test.fields.subarray((2 * run + k) * size), test, scales[k]));
      const [cost, state, effort, distance] = test.numbers[run];
      root.querySelector("[role=status]").textContent =
        `Cost ${cost.toPrecision(3)}, state cost ${state.toPrecision(3)}, ` +
        `effort ${effort.toPrecision(3)}, final distance ${distance.toFixed(3)}.` +
        (input("method").value === "0" ? " For IC, λ changes the costs but hardly the picture." : "");
    }

    root.addEventListener("input", (event) => {
      if (event.target.name === "test") reset();
      update();
    });
    // The book's theme turns the page on the arrow keys.
    root.addEventListener("keydown", (event) => event.stopPropagation());
    reset();
    update();
  }

  for (const root of document.querySelectorAll("sb-sliders:not([data-started])")) {
    root.dataset.started = "";
    start(root).catch((error) => {
      root.querySelector("[role=status]").textContent = `The sliders could not start: ${error}`;
    });
  }
})();
