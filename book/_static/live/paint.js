/* exported SbPaint */

// Drawing on canvases, in the page's text colour and at the screen's resolution.
const SbPaint = {
  ON: "#e8590c",
  // Samples of matplotlib's magma, viridis and RdBu_r, which the book's other figures use.
  MAGMA: ["000004", "1d1147", "51127c", "832681", "b73779", "e75263", "fc8961", "fec488", "fcfdbf"],
  VIRIDIS: ["440154", "472d7b", "3b528b", "2c728e", "21918c", "28ae80", "5ec962", "addc30", "fde725"],
  DIVERGING: ["053061", "2a71b2", "6bacd1", "c2ddec", "f7f6f6", "fbccb4", "e48066", "ba2832", "67001f"],

  // A density's place on a scale that is logarithmic above 0.5, and ends at one full cell.
  shade: (density) => Math.log1p(2 * density) / Math.log1p(80),

  // A cleared context whose units are CSS pixels.
  begin(canvas) {
    const width = canvas.clientWidth, height = canvas.clientHeight, ratio = devicePixelRatio;
    Object.assign(canvas, { width: width * ratio, height: height * ratio });
    const pen = canvas.getContext("2d"), ink = getComputedStyle(canvas).color;
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: "12px sans-serif", fillStyle: ink, strokeStyle: ink, imageSmoothingEnabled: false });
    return { pen, width, height, ink };
  },

  // A picture with one pixel for each value in [0, 1], row by row.
  image(values, width, colours) {
    const canvas = Object.assign(document.createElement("canvas"), { width, height: values.length / width });
    const image = new ImageData(width, canvas.height);
    const stops = colours.map((hex) => [0, 2, 4].map((k) => parseInt(hex.slice(k, k + 2), 16)));
    values.forEach((value, k) => {
      const place = Math.min(Math.max(value, 0), 0.9999) * (stops.length - 1), i = Math.floor(place);
      for (let c = 0; c < 3; c++) {
        image.data[4 * k + c] = stops[i][c] + (place - i) * (stops[i + 1][c] - stops[i][c]);
      }
      image.data[4 * k + 3] = 255;
    });
    canvas.getContext("2d").putImageData(image, 0, 0);
    return canvas;
  },

  text(pen, words, x, y, align = "center", turned = false) {
    pen.save();
    Object.assign(pen, { textAlign: align, textBaseline: "middle" }).translate(x, y);
    pen.rotate(turned ? -Math.PI / 2 : 0);
    pen.fillText(String(words).replace(/^-/, "−"), 0, 0);
    pen.restore();
  },

  line(pen, points, colour, width = 1) {
    pen.save();
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" }).beginPath();
    for (const [x, y] of points) pen.lineTo(x, y);
    pen.stroke();
    pen.restore();
  },

  agent(pen, x, y, on, ink) {
    Object.assign(pen, { fillStyle: on ? this.ON : ink, globalAlpha: on ? 1 : 0.45 }).beginPath();
    pen.arc(x, y, on ? 2.2 : 1.6, 0, 7);
    pen.fill();
  },

  // A framed box, with ticks given as [label, share of the side] from the left and the bottom.
  axes(pen, { left, top, width, height }, { x = [], y = [], xLabel = "", yLabel = "" }) {
    pen.strokeRect(left, top, width, height);
    for (const [label, at] of x) this.text(pen, label, left + at * width, top + height + 11);
    for (const [label, at] of y) this.text(pen, label, left - 4, top + (1 - at) * height, "right");
    this.text(pen, xLabel, left + width / 2, top + height + 26);
    this.text(pen, yLabel, left - 33, top + height / 2, "center", true);
  },

  colourBar(pen, box, colours, ticks, xLabel) {
    const ramp = Array.from({ length: 128 }, (_, k) => k / 127);
    pen.drawImage(this.image(ramp, 128, colours), box.left, box.top, box.width, box.height);
    this.axes(pen, box, { x: ticks, xLabel });
  },

  STATES: [-1, -0.5, 0, 0.5, 1].map((x) => [x, (x + 1) / 2]),
};
