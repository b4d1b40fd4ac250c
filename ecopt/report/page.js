// Draws the figures of page_plots.py. All plots over time share one window, and each draws only
// that window, at the finest level that fits. The axis is UTC, so that every step has its true width;
// labels are on the case's clock. A "wall" time is that clock's reading, held as if it were UTC.
(async () => {
  "use strict";
  const MINUTE = 6e4, HOUR = 36e5, DAY = 864e5, PAPER_WIDTH = 680;
  const page = JSON.parse(document.getElementById("figures").textContent);
  const packed = Uint8Array.from(atob(page.numbers), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = await new Response(stream).arrayBuffer();
  const levels = page.levels.map((each) => ({ ...each, edges: new Float64Array(bytes, each.edges, each.count) }));
  const whole = levels.length ? [levels[0].edges[0], levels[0].edges.at(-1)] : [0, 0];
  const plots = [...document.querySelectorAll(".plot")];
  const bar = document.getElementById("zoom");
  // `anchor` is the reader's moment: it stays when the span changes, and the date field shows it.
  let view = { range: whole, span: "All", anchor: whole[0] };
  let printing = false;
  const remember = () => history.replaceState({ view }, "");

  const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
  const figureOf = (plot) => page.figures[plot.dataset.figure];
  const isHeatMap = (figure) => figure.data[0]?.type === "heatmap";
  const decimals = (value, unit) =>
    /^[A-Z]{3}(\/year)?$/.test(unit) ? { minimumFractionDigits: 2, maximumFractionDigits: 2 } : { maximumFractionDigits: Math.abs(value) < 10 ? 4 : 2 };
  const number = (value, unit) => value?.toLocaleString("en", decimals(value, unit));
  const ADVERBS = { hour: "hourly", day: "daily", week: "weekly" };
  const plainText = (label) =>
    new DOMParser().parseFromString(String(label ?? "").replaceAll("<br>", ", "), "text/html").body.textContent;

  function element(kind, properties, ...children) {
    const made = Object.assign(document.createElement(kind), properties);
    made.append(...children);
    return made;
  }

  // The clock

  const stamp = (ms) => new Date(ms).toISOString().slice(0, -1);
  const offsetAt = (ms) => (page.offsets.findLast(([since]) => since <= ms) ?? page.offsets[0])[1];
  const wall = (ms) => ms + offsetAt(ms);
  const offsets = [...new Set(page.offsets.map(([, offset]) => offset))].sort((a, b) => b - a);
  // None for a reading that spring skips, and two for one that autumn repeats.
  const instants = (reading) => offsets.map((offset) => reading - offset).filter((ms) => wall(ms) === reading);
  const instant = (reading) => instants(reading)[0] ?? reading - offsets.at(-1);
  const dateText = (ms, parts) => new Date(wall(ms)).toLocaleDateString("en-GB", { timeZone: "UTC", ...parts });
  const fullDate = (ms) => dateText(ms, { day: "numeric", month: "short", year: "numeric" });

  function timeText(ms, separator = " ") {
    const offset = `${offsetAt(ms) < 0 ? "-" : "+"}${stamp(Math.abs(offsetAt(ms))).slice(11, 16)}`;
    return stamp(wall(ms)).slice(11, 16) + (instants(wall(ms)).length > 1 ? separator + offset : "");
  }

  function monthStart(reading, later) {
    const date = new Date(reading);
    return Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + later);
  }

  function ticks(width) {
    const [from, to] = view.range, least = (to - from) / Math.max(width / 75, 3);
    const step = [1, 5, 15, 30, 60, 120, 180, 360, 720, 1440, 2880, 10080, 20160].find((each) => each * MINUTE >= least) * MINUTE;
    const readings = [];
    if (step) {
      const first = Math.floor((wall(from) - HOUR - 4 * DAY) / step) * step + 4 * DAY; // weeks start on Monday
      for (let reading = first; reading <= wall(to) + HOUR; reading += step) readings.push(reading);
    } else {
      const months = Math.ceil(least / (31 * DAY));
      for (let n = 0; monthStart(wall(from), n) <= wall(to); n += months) readings.push(monthStart(wall(from), n));
    }
    const places = readings.flatMap(instants).filter((ms) => from <= ms && ms <= to).sort((a, b) => a - b);
    const day = (ms) => dateText(ms, { day: "numeric", month: "short" });
    const label = (ms, n) => {
      if (!step) return dateText(ms, { month: "short", year: "numeric" }).replace(" ", "<br>");
      if (step >= DAY) return day(ms) + (n ? "" : `<br>${dateText(ms, { year: "numeric" })}`);
      return timeText(ms, "<br>") + (n && wall(ms) % DAY ? "" : `<br>${day(ms)}`);
    };
    return { tickvals: places.map(stamp), ticktext: places.map(label), tickangle: 0 };
  }

  // Drawing

  function visiblePart() {
    const [from, to] = view.range;
    for (const [depth, level] of levels.entries()) {
      const first = Math.max(level.edges.findIndex((edge) => edge > from) - 1, 0);
      const last = Math.min(level.edges.findLastIndex((edge) => edge < to) + 1, level.count - 1);
      if (last - first <= page.mostPoints || level === levels.at(-1)) return { depth, level, first, last };
    }
  }

  const rowsOf = (figure, { depth, level }) => figure.series[depth].map((start) => new Float32Array(bytes, start, level.count));

  function traces(figure) {
    if (!figure.series) return figure.data;
    const part = visiblePart(), { level, first, last } = part;
    // A state belongs to the end of its step, so the one before the window starts the line.
    const shift = figure.atEnd && level.name === "step" ? 1 : 0;
    const start = Math.max(first - shift, 0);
    const x = Array.from(level.edges.subarray(start + shift, last + 1), stamp);
    const rows = rowsOf(figure, part).map((row) => Array.from(row.subarray(start, start + x.length)));
    if (isHeatMap(figure)) return [{ ...figure.data[0], x, z: rows.map((row) => row.slice(0, -1)) }];
    return figure.data.map((trace, row) => ({
      ...trace,
      x,
      y: rows[row],
      mode: x.length > 1 ? "lines" : "markers",
      line: { ...trace.line, shape: shift ? "linear" : "hv" },
    }));
  }

  // The legend stands above the plot, where it takes none of its height.
  function addLegend(plot, figure) {
    const listed = figure.data.filter((trace) => trace.name && trace.showlegend !== false);
    if (figure.layout.showlegend === false || listed.length < 2) return;
    const entries = listed.map((trace) => {
      const button = element("button", { ariaPressed: "true" }, swatch(trace), plainText(trace.name));
      button.onclick = () => {
        const visible = trace.visible === false;
        const group = figure.data.filter((each) => each === trace || (each.legendgroup ?? 0) === trace.legendgroup);
        for (const each of group) each.visible = visible;
        button.ariaPressed = visible;
        draw(plot);
      };
      return button;
    });
    plot.before(element("div", { className: "legend-list" }, ...entries));
  }

  function swatch({ stackgroup, line, marker }) {
    const dotted = line?.dash && line.dash !== "solid";
    const made = element("i", { className: `swatch${stackgroup ? "" : " line"}${dotted ? " dotted" : ""}` });
    made.style.color = line?.color ?? marker?.color;
    return made;
  }

  const saveButton = {
    name: "Save as SVG",
    icon: Plotly.Icons.camera,
    click: ({ data, layout }) =>
      Plotly.downloadImage({ data, layout: { ...layout, showlegend: true } }, { format: "svg", width: layout.width, height: layout.height + 60 }),
  };

  function draw(plot) {
    const figure = figureOf(plot), layout = structuredClone(figure.layout);
    const width = printing ? PAPER_WIDTH : plot.parentNode.clientWidth, narrow = width < 500;
    if (!plot.drawnFor) addLegend(plot, figure);
    plot.drawnFor = { view, width };
    if (figure.series) {
      const adverb = ADVERBS[visiblePart().level.name], kinds = new Set(figure.means.map((mean) => (mean ? "means" : "extremes")));
      plot.parentNode.querySelector("h3").dataset.level = adverb ? `, ${adverb} ${[...kinds].sort().reverse().join(" and ")}` : "";
    }
    Object.assign(layout, { width, showlegend: false, margin: { l: narrow ? 44 : 64, r: 20, t: 12, b: 36 } });
    if (narrow) layout.font.size = 11;
    for (const [name, axis] of Object.entries(layout)) {
      if (!/^[xy]axis/.test(name)) continue;
      axis.fixedrange = !(figure.series && name === "xaxis");
      if (narrow && name[0] === "x" && axis.tickvals?.length > 25) axis.showticklabels = false; // a tap names each
      if (axis.title) Object.assign(axis.title, { font: { size: layout.font.size }, standoff: 4 });
    }
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false; // a finger scrolls the page
    if (figure.series) {
      layout.hovermode = false; // plotly would take the nearest edge, and not the step under the pointer
      Object.assign(layout.xaxis, { range: view.range.map(stamp) }, ticks(width - 80));
    }
    const buttons = layout.dragmode === false ? { displayModeBar: false } : { modeBarButtons: [[saveButton]] };
    return Plotly.react(plot, traces(figure), layout, { displaylogo: false, doubleClick: false, showTips: false, ...buttons });
  }

  const openPlots = () => plots.filter((plot) => !plot.closest("details:not([open])"));

  async function drawAll() {
    document.body.dataset.drawn = "no";
    for (const plot of openPlots()) {
      const before = plot.drawnFor;
      if (before?.width === plot.parentNode.clientWidth && (before.view === view || !figureOf(plot).series)) continue;
      await draw(plot);
      if (before) plot.forget?.();
      else listen(plot);
    }
    document.body.dataset.drawn = "yes";
  }

  // Reading values, by pointer, finger or keyboard

  function stepReading(figure, column, row) {
    const part = visiblePart(), { name, edges } = part.level, [from, to] = edges.subarray(column, column + 2);
    const period = { day: fullDate(from), week: `${fullDate(from)} to ${fullDate(to - 1)}` }[name];
    const state = figure.atEnd && name === "step" ? ", at its end" : "";
    const lines = rowsOf(figure, part).flatMap((values, n) => {
      const heat = isHeatMap(figure);
      if (heat ? n !== row : figure.data[n].visible === false) return [];
      const amount = Number.isNaN(values[column]) ? "–" : `${number(values[column] + 0, figure.unit)} ${figure.unit}`;
      const mean = name !== "step" && figure.means[n] ? `, ${ADVERBS[name]} mean` : "";
      return [[heat ? "" : swatch(figure.data[n]), `${figure.names[n]}${mean}: `, element("span", {}, amount)]];
    });
    return [period ?? `${fullDate(from)}, ${timeText(from)} to ${timeText(to)}${state}`, lines];
  }

  const readable = (figure) => figure.data.filter((trace) => trace.hoverinfo !== "skip" && trace.visible !== false && trace.y?.length);

  function pointReading(figure, column, row) {
    const trace = readable(figure)[row], x = trace.x[column];
    const axisTitle = (name) => plainText(figure.layout[name]?.title?.text);
    const place = `${axisTitle(`xaxis${trace.xaxis?.slice(1) ?? ""}`)} ${typeof x === "number" ? number(x) : plainText(x)}`;
    const amount = figure.layout.yaxis.visible === false ? "" : `${number(trace.y[column], axisTitle("yaxis")) ?? "–"} ${axisTitle("yaxis")}`;
    const label = Array.isArray(trace.hovertext) ? plainText(trace.hovertext[column]) : place;
    return [label, [[trace.name ? `${plainText(trace.name)}: ` : "", amount]]];
  }

  function listen(plot) {
    const figure = figureOf(plot);
    const cursor = element("div", { className: "cursor", hidden: true });
    const readout = element("div", { className: "readout", role: "status" });
    plot.after(cursor, readout);
    let at = null, finger = false;

    function read(column, row) {
      const { first, last, level } = figure.series ? visiblePart() : {};
      row = clamp(row, 0, (figure.series ? figure.names : readable(figure)).length - 1);
      column = figure.series ? clamp(column, first, last - 1) : clamp(column, 0, readable(figure)[row].y.length - 1);
      if (at?.column === column && at.row === row) return;
      at = { column, row };
      const [heading, lines] = (figure.series ? stepReading : pointReading)(figure, column, row);
      readout.replaceChildren(element("b", {}, heading), ...lines.map((line) => element("div", {}, ...line)));
      const area = plot.querySelector(".nsewdrag").getBoundingClientRect(), outer = plot.parentNode.getBoundingClientRect();
      const across = (ms) => clamp((ms - view.range[0]) / (view.range[1] - view.range[0]), 0, 1) * area.width;
      const [left, right] = figure.series ? Array.from(level.edges.subarray(column, column + 2), across) : [0, 0];
      const top = `${area.top - outer.top}px`;
      Object.assign(cursor.style, { top, left: `${area.left - outer.left + left}px`, width: `${right - left}px`, height: `${area.height}px` });
      cursor.hidden = !figure.series;
      Object.assign(readout.style, left + right > area.width ? { left: 0, right: "" } : { left: "", right: 0 });
      keepClearOfBar();
    }

    function keepClearOfBar() {
      if (!at) return;
      const area = plot.querySelector(".nsewdrag").getBoundingClientRect();
      const top = clamp(bar?.parentNode.contains(plot) ? bar.getBoundingClientRect().bottom + 4 : 0, area.top, area.bottom);
      readout.style.top = `${top - plot.parentNode.getBoundingClientRect().top}px`;
    }

    // What the reader clicks, taps or steps to is what Day, Week and + go to.
    function choose() {
      view.anchor = clamp(visiblePart().level.edges[at.column], view.range[0], view.range[1] - 1);
      describe();
    }

    function point(event) {
      const area = plot.querySelector(".nsewdrag").getBoundingClientRect();
      const ms = view.range[0] + ((event.clientX - area.left) / area.width) * (view.range[1] - view.range[0]);
      const row = isHeatMap(figure) ? Math.floor(((event.clientY - area.top) / area.height) * figure.names.length) : 0;
      read(visiblePart().level.edges.findLastIndex((edge) => edge <= ms), row);
    }

    plot.forget = () => {
      at = null;
      cursor.hidden = true;
      readout.replaceChildren();
    };
    plot.onblur = plot.forget;
    addEventListener("scroll", keepClearOfBar, { passive: true });
    plot.onkeydown = (event) => {
      if (event.key === "Escape") return plot.forget();
      const moves = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1], Home: [-1e9, 0], End: [1e9, 0] };
      const move = moves[event.key];
      if (!move || (move[1] && figure.series && !isHeatMap(figure)) || !(figure.series || readable(figure).length)) return;
      event.preventDefault();
      read(at ? at.column + move[0] : move[0] - 1, at ? at.row + move[1] : 0);
      if (figure.series) choose();
    };
    if (!figure.series) return;
    plot.addEventListener("pointerdown", (event) => (finger = event.pointerType !== "mouse"), true);
    // On the way down, as plotly covers the page while a button is held.
    plot.addEventListener("pointerdown", (event) => finger || (point(event), choose()), true);
    plot.addEventListener("pointerup", (event) => finger && (point(event), choose()), true);
    plot.onpointermove = (event) => event.pointerType === "mouse" && point(event);
    plot.onpointerleave = (event) => event.pointerType === "mouse" && !event.relatedTarget?.matches(".dragcover") && plot.forget();
    document.addEventListener("pointerdown", (event) => plot.contains(event.target) || plot.forget(), true);
    plot.on("plotly_relayout", (change) => {
      if (!("xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
      document.activeElement?.closest("#zoom input")?.blur();
      show(plot.layout.xaxis.range.map(parsed));
    });
    // Plotly counts one tap as two clicks.
    plot.on("plotly_doubleclick", () => finger || showAround(view.anchor, "All"));
  }

  function parsed(label) {
    const [date, time = "00"] = label.split(/[ T]/);
    const [hours, minutes = 0, seconds = 0] = time.split(":").map(Number);
    return Date.parse(date) + ((hours * 60 + minutes) * 60 + seconds) * 1e3;
  }

  // The window

  function show([from, to], span = "", anchor = from) {
    const range = [Math.max(from, whole[0]), Math.min(to, whole[1])];
    if (range[1] - range[0] === whole[1] - whole[0]) span ||= "All";
    view = range[0] < range[1] ? { range, span, anchor: clamp(anchor, range[0], range[1] - 1) } : { ...view };
    describe();
    drawAll();
  }

  // The calendar day, week or month around a moment.
  function showAround(moment, span) {
    moment = clamp(moment, whole[0], whole[1] - 1);
    const day = Math.floor(wall(moment) / DAY) * DAY;
    const monday = day - ((new Date(day).getUTCDay() + 6) % 7) * DAY;
    const readings = { Month: [monthStart(day, 0), monthStart(day, 1)], Week: [monday, monday + 7 * DAY], Day: [day, day + DAY] };
    show(readings[span]?.map(instant) ?? whole, span, moment);
  }

  function showWidth(from, width, anchor) {
    const start = clamp(from, whole[0], Math.max(whole[1] - width, whole[0]));
    show([start, start + width], "", anchor);
  }

  function move(direction) {
    const [from, to] = view.range, reading = wall(view.anchor);
    if (!view.span) return showWidth(from + direction * (to - from), to - from, view.anchor + direction * (to - from));
    const sameDay = monthStart(reading, direction) + reading - monthStart(reading, 0);
    const days = { Day: 1, Week: 7 }[view.span];
    showAround(instant(days ? reading + direction * days * DAY : Math.min(sameDay, monthStart(reading, direction + 1) - DAY)), view.span);
  }

  function zoom(factor) {
    const [from, to] = view.range, width = (to - from) * factor;
    showWidth(view.anchor - width / 2, width, view.anchor);
  }

  function say(text, className = "") {
    Object.assign(bar.querySelector("output"), { value: text, className });
    document.documentElement.style.scrollPaddingTop = `${bar.offsetHeight + 40}px`; // for a plot that takes the focus
  }

  function describe() {
    if (!bar || bar.hidden) return;
    const { level, first, last } = visiblePart(), [from, to] = view.range;
    say(level.name === "step" ? "Every step is shown." : `Shown by the ${level.name}.`);
    remember();
    const date = bar.querySelector("input"), day = stamp(wall(view.anchor)).slice(0, 10);
    if (date && date.value !== day) date.value = day;
    const unusable = { Earlier: from <= whole[0], Later: to >= whole[1], "Zoom in": last - first <= 4, "Zoom out": from <= whole[0] && to >= whole[1] };
    for (const button of bar.querySelectorAll("button")) {
      if (button.name in unusable) button.disabled = unusable[button.name];
      else button.ariaPressed = button.name === view.span;
    }
  }

  if (bar && page.figures.some((figure) => figure.series)) {
    const button = (name, text, onclick) => bar.append(element("button", { name, title: name, ariaLabel: name, onclick }, text));
    const [min, max] = [whole[0], whole[1] - 1].map((ms) => stamp(wall(ms)).slice(0, 10));
    for (const [span, days] of Object.entries({ All: 0, Month: 31, Week: 7, Day: 1 })) {
      if (whole[1] - whole[0] > days * DAY) button(span, span, () => showAround(view.anchor, span));
    }
    button("Zoom in", "+", () => zoom(0.5));
    button("Zoom out", "−", () => zoom(2));
    button("Earlier", "‹", () => move(-1));
    const onchange = ({ target }) => {
      if (!target.value) return;
      if (!target.validity.valid) return say(`The period runs from ${fullDate(whole[0])} to ${fullDate(whole[1] - 1)}.`, "bad");
      showAround(instant(target.valueAsNumber), ["Month", "Week"].includes(view.span) ? view.span : "Day");
    };
    if (min !== max) bar.append(element("input", { type: "date", title: "Go to a date", min, max, onchange }));
    button("Later", "›", () => move(1));
    bar.append(element("output", {}));
    bar.hidden = false;
    // The browser keeps this state over a reload, by which time the file may be of another period.
    const kept = history.state?.view;
    if (kept && kept.range[0] >= whole[0] && kept.range[1] <= whole[1] && kept.span !== "All") view = kept;
    addEventListener("hashchange", remember);
    describe();
  }
  document.addEventListener("toggle", drawAll, true);
  addEventListener("resize", () => printing || drawAll());
  addEventListener("beforeprint", () => {
    printing = true;
    openPlots().forEach(draw); // at once, as the browser does not wait
  });
  addEventListener("afterprint", () => {
    printing = false;
    drawAll();
  });
  await drawAll();
})();
