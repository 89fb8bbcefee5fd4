// Draws the network for the chosen period, from the numbers in its data-network attribute.
{
  const BUSES_WITH_LABELS = 130;
  const BUSES_THAT_HIDE_BRANCHES = 300;
  const REACH_PX = 10;
  const MOST_ZOOM = 200;

  const root = document.querySelector("[data-network]");
  const data = JSON.parse(root.dataset.network);
  const { buses, branches } = data;
  const part = (name) => root.querySelector(`[data-part=${name}]`);
  const fill = (name, rows) => setRows.get(part(name).querySelector("table"))(rows);
  const svg = root.querySelector(".map");
  const shape = (tag, attributes, parent) =>
    parent.appendChild(set(document.createElementNS(svg.namespaceURI, tag), attributes));
  const formats = [0, 1, 2, 3].map(
    (digits) => new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }),
  );
  const fixed = (value, digits) => (value == null ? "-" : formats[digits].format(value));
  const power = (value) => fixed(value, Math.abs(value) < 10 ? 2 : Math.abs(value) < 100 ? 1 : 0);
  const classOf = (scale, value) => scale.breaks.filter((low) => value >= low).length;

  function set(element, attributes) {
    for (const name in attributes) element.setAttribute(name, attributes[name]);
    return element;
  }

  let period = data.periods[data.first];
  let selected = null;
  const view = { x: data.width / 2, y: data.height / 2, zoom: 1 };

  const busName = (bus) => `${buses.numbers[bus]} ${buses.names[bus]}`.trim();
  const voltage = (bus, at = period) => at.vm[bus] / 1e3;
  const price = (bus, at = period) => (at.prices.length && at.vm[bus] ? at.prices[bus] / 100 : null);
  const flow = (branch) => Math.abs(period.flows[branch]) * branches.steps_mva[branch];
  const ratingOf = (branch) => period.ratings_mva[branch] ?? branches.ratings_mva[branch];
  const loading = (branch) => (ratingOf(branch) ? (100 * flow(branch)) / ratingOf(branch) : null);
  const busRow = (bus, at) => [
    fixed(voltage(bus, at), 3),
    fixed(price(bus, at), 2),
    bus in at.outputs_mw ? power(at.outputs_mw[bus]) : "-",
  ];

  function describeBus(bus) {
    const [low, high] = buses.limits_pu[bus];
    return [
      `Bus ${busName(bus)}`,
      period.vm[bus] ? `${fixed(voltage(bus), 3)} p.u. (limits ${fixed(low, 3)} to ${fixed(high, 3)})` : "no voltage",
      price(bus) !== null && `${fixed(price(bus), 2)} $/MWh`,
      bus in period.outputs_mw && `generates ${power(period.outputs_mw[bus])} MW`,
      bus in period.shed_mw && `sheds ${power(period.shed_mw[bus])} MW`,
    ].filter(Boolean).join("\n");
  }

  function describeBranch(branch) {
    const ends = branches.ends[branch].map((bus) => buses.numbers[bus]);
    const [from, to] = period.flows[branch] < 0 ? ends.reverse() : ends;
    const rating = ratingOf(branch);
    const share = rating ? `${fixed(loading(branch), 0)}% of its ${power(rating)} MVA` : "no rating";
    return `Branch ${branches.names[branch]}\n${power(flow(branch))} MVA, from bus ${from} to ${to}\n${share}`;
  }

  // A layer for each class of loading keeps the most loaded branches on top.
  const layers = data.loading.colours.map((stroke) => shape("g", { stroke, "stroke-linecap": "round" }, svg));
  const lines = branches.ends.map((ends) => {
    const [[x1, y1], [x2, y2]] = ends.map((bus) => buses.positions[bus]);
    return shape("line", { x1, y1, x2, y2 }, layers[0]);
  });
  const dots = buses.positions.map(([cx, cy]) => shape("circle", { cx, cy }, svg));
  if (dots.length > BUSES_THAT_HIDE_BRANCHES) svg.append(...layers.slice(-2));
  const labels = shape("g", { fill: "#222", stroke: "#fff", "paint-order": "stroke" }, svg);
  const mostMva = branches.steps_mva.reduce((a, b) => Math.max(a, b), 1e-9) * data.flow_steps;
  const mostMw = data.periods.flatMap((at) => Object.values(at.outputs_mw)).reduce((a, b) => Math.max(a, b), 1e-9);
  const unitsPerPx = () => data.width / view.zoom / (svg.clientWidth || data.width);
  // Marks shrink where they would crowd each other.
  const markPx = () => Math.min(5, Math.max(0.8, (0.07 * data.width) / unitsPerPx() / Math.sqrt(dots.length)));

  function drawView() {
    const [width, height, unit, mark] = [data.width / view.zoom, data.height / view.zoom, unitsPerPx(), markPx()];
    view.x = Math.min(Math.max(view.x, width / 2), data.width - width / 2);
    view.y = Math.min(Math.max(view.y, height / 2), data.height - height / 2);
    svg.setAttribute("viewBox", `${view.x - width / 2} ${view.y - height / 2} ${width} ${height}`);
    svg.classList.toggle("zoomed", view.zoom > 1);
    const radius = (bus) => unit * mark * (1 + 1.6 * Math.sqrt(Math.max(0, period.outputs_mw[bus] ?? 0) / mostMw));
    dots.forEach((dot, bus) => {
      const sheds = bus in period.shed_mw;
      set(dot, {
        r: radius(bus) + (sheds || bus === selected ? 2 * unit : 0),
        stroke: bus === selected ? "#000" : sheds ? data.loading.colours.at(-1) : "#444",
        "stroke-width": sheds || bus === selected ? 3 : mark / 8,
      });
    });
    lines.forEach((line, branch) => {
      const least = [0.6, 0.8, 2.5, 4][classOf(data.loading, loading(branch))];
      line.setAttribute("stroke-width", Math.max(least, mark * (0.2 + 1.2 * Math.sqrt(flow(branch) / mostMva))));
    });
    const isSeen = ([x, y]) => Math.abs(x - view.x) <= width / 2 && Math.abs(y - view.y) <= height / 2;
    const seen = [...dots.keys()].filter((bus) => isSeen(buses.positions[bus]));
    const hasRoom = seen.length <= (BUSES_WITH_LABELS * svg.clientWidth) / data.width;
    set(labels, { "font-size": 11 * unit, "stroke-width": 3 * unit }).replaceChildren();
    for (const bus of hasRoom ? seen : seen.filter((bus) => bus === selected)) {
      const [x, y] = buses.positions[bus];
      shape("text", { x: x + radius(bus) + unit, y: y - radius(bus) }, labels).textContent = buses.numbers[bus];
    }
  }

  function drawKeys(name, scale, radius) {
    part(name).replaceChildren(make("b", { textContent: scale.title }));
    scale.names.forEach((text, k) => {
      const key = make("span", {}, part(name));
      Object.assign(make("i", {}, key).style, { background: scale.colours[k], borderRadius: radius });
      key.append(text);
    });
  }

  function drawPeriod() {
    period = data.periods[part("period").value];
    const [scale, value] = part("colour").value === "price" ? [data.price, price] : [data.voltage, voltage];
    root.querySelector("output").textContent = period.name;
    dots.forEach((dot, bus) => dot.setAttribute("fill", period.vm[bus] ? scale.colours[classOf(scale, value(bus))] : "#fff"));
    lines.forEach((line, branch) => layers[classOf(data.loading, loading(branch))].append(line));
    drawKeys("bus-keys", scale, "50%");
    drawView();
    part("limits").textContent = period.limits.length ? `Binding in ${period.name}: ${period.limits.join("; ")}.` : "";
    fill("buses", dots.map((_, bus) => [busName(bus), ...busRow(bus, period)]));
    const order = [...lines.keys()].sort((a, b) => loading(b) - loading(a) || flow(b) - flow(a));
    fill("branches", order.map((branch) => [branches.names[branch], power(flow(branch)), fixed(loading(branch), 0)]));
  }

  function select(bus) {
    selected = bus;
    part("selected").hidden = bus === null;
    if (bus !== null) {
      part("selected").querySelector("h3").textContent = `Bus ${busName(bus)}, over time`;
      fill("selected", data.periods.map((at) => [at.name, ...busRow(bus, at)]));
    }
    drawView();
  }

  const pointOf = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());

  // All that tie for the nearest within reach, as parallel circuits do.
  function nearest(distances, reachPx) {
    const least = distances.reduce((a, b) => Math.min(a, b), reachPx * unitsPerPx());
    return [...distances.keys()].filter((k) => distances[k] <= least + 1e-9).slice(0, 6);
  }

  const busesAt = ({ x, y }) => nearest(buses.positions.map(([bx, by]) => Math.hypot(bx - x, by - y)), 2 * markPx() + 2);

  function branchesAt({ x, y }) {
    const distance = (ends) => {
      const [[x1, y1], [x2, y2]] = ends.map((bus) => buses.positions[bus]);
      const [dx, dy] = [x2 - x1, y2 - y1];
      const along = Math.min(1, Math.max(0, ((x - x1) * dx + (y - y1) * dy) / (dx * dx + dy * dy || 1)));
      return Math.hypot(x1 + along * dx - x, y1 + along * dy - y);
    };
    return nearest(branches.ends.map(distance), REACH_PX);
  }

  function hover(event) {
    const point = pointOf(event);
    const texts = busesAt(point).map(describeBus);
    showTip(event, (texts.length ? texts : branchesAt(point).map(describeBranch)).join("\n\n"));
  }

  function zoom(factor, about = view) {
    const next = Math.min(MOST_ZOOM, Math.max(1, view.zoom * factor));
    const kept = view.zoom / next;
    Object.assign(view, { x: about.x + (view.x - about.x) * kept, y: about.y + (view.y - about.y) * kept, zoom: next });
    drawView();
  }

  let grip = null;
  svg.onpointerdown = (event) => {
    grip = { point: pointOf(event), x: event.clientX, y: event.clientY, hasMoved: false };
    svg.setPointerCapture(event.pointerId);
    hover(event);
  };
  svg.onpointermove = (event) => {
    if (!grip) return hover(event);
    grip.hasMoved ||= Math.hypot(event.clientX - grip.x, event.clientY - grip.y) > 4;
    if (!grip.hasMoved) return;
    const point = pointOf(event);
    view.x += grip.point.x - point.x;
    view.y += grip.point.y - point.y;
    tip.hidden = true;
    drawView();
  };
  svg.onpointerup = (event) => {
    if (grip && !grip.hasMoved) select(busesAt(pointOf(event))[0] ?? null);
    grip = null;
  };
  svg.onpointercancel = () => (grip = null);
  svg.ondblclick = (event) => zoom(2, pointOf(event));
  // A plain wheel scrolls the page. A pinch on a touchpad arrives with Ctrl.
  svg.onwheel = (event) => {
    if (!event.ctrlKey) return;
    event.preventDefault();
    zoom(Math.exp(-event.deltaY / 200), pointOf(event));
  };
  part("in").onclick = () => zoom(2);
  part("out").onclick = () => zoom(0.5);
  part("find").oninput = ({ target }) => {
    const wanted = target.value.trim().toLowerCase();
    const found = [
      buses.numbers.findIndex((number) => String(number) === wanted),
      buses.names.findIndex((name) => wanted && name.toLowerCase().includes(wanted)),
    ].find((bus) => bus >= 0);
    if (found !== undefined) [view.x, view.y] = buses.positions[found];
    select(found ?? null);
  };
  part("period").oninput = part("colour").oninput = drawPeriod;
  window.addEventListener("resize", drawView);
  drawKeys("branch-keys", data.loading, "0");
  drawPeriod();
}
