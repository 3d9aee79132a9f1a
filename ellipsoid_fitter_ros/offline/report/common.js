// Helpers of all parts. Names from the recording enter the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const PALETTE = ["#3d9bf0", "#f28e2b", "#35b56a", "#ec5a6b", "#a981e8", "#d4b106", "#20b8c4", "#e873c0", "#8fb92c", "#b98860"];
const colourOf = (id) => PALETTE[(id + PALETTE.length - 1) % PALETTE.length];
const count = (number) => number.toLocaleString("en");
const isSought = (object) => object.is_ellipsoid || object.label !== null;
const byImportance = (objects) => [...objects].sort((a, b) => isSought(b) - isSought(a) || (a.label ?? 2 ** 64) - (b.label ?? 2 ** 64) || b.point_count - a.point_count);

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const mix = (a, s, b, t) => [a[0] * s + b[0] * t, a[1] * s + b[1] * t, a[2] * s + b[2] * t];
const scaled = (a, s) => [a[0] * s, a[1] * s, a[2] * s];
const unit = (a) => scaled(a, 1 / Math.sqrt(dot(a, a)));
const BASIS = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// A heading that starts with ">" marks a column of numbers.
function fillTable(id, headings, rows, whenEmpty) {
  const cell = (tag, content, column) => element(tag, headings[column][0] === ">" ? "number" : "", content);
  const head = element("tr", "", ...headings.map((text, column) => cell("th", text.replace(/^>/, ""), column)));
  const body = rows.map(({ cells, className, onclick }) => {
    const row = element("tr", className, ...cells.map((content, column) => cell("td", content, column)));
    if (onclick) {
      row.classList.add("link");
      row.onclick = onclick;
    }
    return row;
  });
  byId(id).replaceChildren(...(rows.length ? [head, ...body] : [element("tr", "", element("td", "note", whenEmpty))]));
}

// With the decimals that tell apart values `resolution` apart.
function fixed(value, resolution) {
  const decimals = Math.max(0, Math.ceil(-Math.log10(resolution) - 1e-9));
  return decimals > 8 || Math.abs(value) >= 1e9 ? value.toExponential(2) : value.toFixed(decimals);
}

// The largest of 1, 2, 5, 10, 20 and so on that is not above the limit.
function roundStep(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((factor) => factor * power <= limit) ?? 1);
}

// A cleared context that counts in CSS pixels, and is sharp on dense screens.
function freshContext(canvas) {
  const ratio = window.devicePixelRatio || 1;
  canvas.width = Math.max(1, Math.round(canvas.clientWidth * ratio));
  canvas.height = Math.max(1, Math.round(canvas.clientHeight * ratio));
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  context.font = "11px system-ui, sans-serif";
  return context;
}

function strokePath(context, points) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
  context.stroke();
}
