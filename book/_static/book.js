// Solutions are unfolded for printing, and folded again afterwards.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll(".bd-article details:not([class], [open])");
  for (const solution of folded) solution.open = true;
  addEventListener("afterprint", () => folded.forEach((solution) => (solution.open = false)), { once: true });
});

// An equation stays on one line, except on a phone, where it breaks wherever its source does.
// This event comes once the page is parsed, and before MathJax starts.
document.addEventListener("readystatechange", () => {
  if (!matchMedia("(max-width: 640px)").matches) return;
  for (const equation of document.querySelectorAll(".bd-article div.math")) {
    const source = equation.lastChild;
    const [, formula, tag = ""] = source.textContent.match(/\\\[(.*?)(\\tag\{.*\})?\s*\\\]/s);
    const lines = formula.trim().split("\n");
    if (lines.length === 1 || formula.includes("\\begin")) continue;
    source.textContent = `\\[\\begin{gathered}${lines.join("\\cr{}")}\\end{gathered}${tag}\\]`;
  }
}, { once: true });

// A figure with many panels scrolls on a phone, where shrinking would make it unreadable.
addEventListener("load", () => {
  for (const picture of document.querySelectorAll(".bd-article figure img")) {
    if (picture.naturalWidth < 900) continue;
    const holder = Object.assign(document.createElement("div"), { className: "wide", tabIndex: 0 });
    picture.replaceWith(holder);
    holder.append(picture);
  }
});

// Equations and pictures change the page's height after the browser has scrolled to a link's
// target, so scroll there again once they are laid out, unless the reader has taken over.
{
  let takenOver = performance.getEntriesByType("navigation")[0]?.type !== "navigate"; // a reload keeps its place
  for (const kind of ["wheel", "pointerdown", "keydown"]) {
    addEventListener(kind, () => (takenOver = true), { once: true, passive: true });
  }
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    await new Promise(requestAnimationFrame); // the equations' fonts load only once they are laid out
    await document.fonts.ready;
    const heading = new URLSearchParams(location.hash.slice(1)).get("at"); // beside a live panel's settings
    const target = heading ? document.getElementById(heading) : document.querySelector(":target");
    if (takenOver || !target) return;
    target.closest("details")?.setAttribute("open", "");
    target.scrollIntoView({ behavior: "instant" });
  });
}
