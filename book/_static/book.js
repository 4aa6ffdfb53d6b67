// Solutions are unfolded for printing, and folded again afterwards.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll(".bd-article details:not([class], [open])");
  for (const solution of folded) solution.open = true;
  addEventListener("afterprint", () => folded.forEach((solution) => (solution.open = false)), { once: true });
});
