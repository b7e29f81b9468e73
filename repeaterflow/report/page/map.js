// The die map: a canvas, because it may hold a few hundred thousand points.
function dieMap(canvas, onSelect) {
  const pen = canvas.getContext("2d");
  const changed = data.touched;
  const hasPlace = net => nets.x_um[net] || nets.y_um[net] || data.details[net];
  const treeOf = net => data.details[net]?.after ?? data.details[net]?.before;
  const repeatersOf = net => data.details[net]?.repeaters ?? [];
  const boxOf = repeater => repeater.box ?? [repeater.x, repeater.y, repeater.x, repeater.y];
  const centreOf = ([x1, y1, x2, y2]) => [(x1 + x2) / 2, (y1 + y2) / 2];
  const pointsOf = net => [
    [nets.x_um[net], nets.y_um[net]],
    ...repeatersOf(net).map(repeater => centreOf(boxOf(repeater))),
    ...(treeOf(net) ? zipped(treeOf(net).x_um, treeOf(net).y_um) : []),
  ];
  const hasDie = data.die_um[2] > data.die_um[0] || data.die_um[3] > data.die_um[1];
  const die = hasDie ? data.die_um : boundsOf(nets.name.flatMap((_, net) => pointsOf(net)));
  canvas.style.aspectRatio = Math.max(die[2] - die[0], 1) / Math.max(die[3] - die[1], 1);

  let centre = centreOf(die), zoom = 1, selected = -1, frame = 0, drag = null;
  const scaleToFit = ([x1, y1, x2, y2]) =>
    Math.min((canvas.clientWidth - 32) / Math.max(x2 - x1, 1), (canvas.clientHeight - 48) / Math.max(y2 - y1, 1));
  const pixelsPerUm = () => scaleToFit(die) * zoom;

  function projection() {
    const scale = pixelsPerUm();
    const left = canvas.clientWidth / 2 - centre[0] * scale, top = canvas.clientHeight / 2 + centre[1] * scale;
    return { scale, toX: x => left + x * scale, toY: y => top - y * scale };
  }

  function draw() {
    frame = 0;
    const width = canvas.clientWidth, height = canvas.clientHeight, { scale, toX, toY } = projection();
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    pen.scale(devicePixelRatio, devicePixelRatio);
    const style = getComputedStyle(canvas);
    const use = (name, lineWidth = 1) => {
      pen.fillStyle = pen.strokeStyle = style.getPropertyValue(`--${name}`);
      pen.lineWidth = lineWidth;
    };
    const rectangle = (box, least) => {
      const [x, y] = centreOf(box);
      const w = Math.max((box[2] - box[0]) * scale, least), h = Math.max((box[3] - box[1]) * scale, least);
      return [toX(x) - w / 2, toY(y) - h / 2, w, h];
    };
    const wires = net => {
      const tree = treeOf(net);
      pen.beginPath();
      tree?.parent.forEach((parent, node) => {
        if (parent < 0) return;
        pen.moveTo(toX(tree.x_um[parent]), toY(tree.y_um[parent]));
        pen.lineTo(toX(tree.x_um[node]), toY(tree.y_um[node]));
      });
      pen.stroke();
    };

    use("panel");
    pen.fillRect(...rectangle(die, 0));
    use("dot");
    pen.strokeRect(...rectangle(die, 0));
    use("rule");
    for (const box of data.macros_um) pen.fillRect(...rectangle(box, 0));
    use("dot");
    // One dot to a pixel is enough, and keeps a crowded die quick.
    const inked = new Uint8Array(width * height), dotSize = netCount / zoom ** 2 > 20000 ? 1 : 2;
    for (let net = 0; net < netCount; net++) {
      const x = Math.floor(toX(nets.x_um[net])), y = Math.floor(toY(nets.y_um[net]));
      if (x < 0 || y < 0 || x >= width || y >= height || inked[y * width + x] || !hasPlace(net)) continue;
      inked[y * width + x] = 1;
      pen.fillRect(x, y, dotSize, dotSize);
    }
    use("after");
    pen.globalAlpha = 0.5;
    changed.forEach(wires);
    pen.globalAlpha = 1;
    use("repeater");
    const least = changed.length / zoom ** 2 > 300 ? 2.5 : 4;
    for (const net of changed) for (const one of repeatersOf(net)) pen.fillRect(...rectangle(boxOf(one), least));
    use("edit");
    for (const { box, kind } of otherEdits) {
      if (box) pen[kind === "wire moved" ? "strokeRect" : "fillRect"](...rectangle(box, least));
    }
    if (selected >= 0 && hasPlace(selected)) {
      use("chosen", 2);
      wires(selected);
      pen.fillRect(toX(nets.x_um[selected]) - 4, toY(nets.y_um[selected]) - 4, 8, 8);
      for (const repeater of repeatersOf(selected)) {
        use("repeater");
        pen.fillRect(...rectangle(boxOf(repeater), 8));
        use("chosen");
        pen.strokeRect(...rectangle(boxOf(repeater), 8));
      }
    }
    const barUm = ticks(0, 60 / scale, 1)[1];
    use("faint");
    pen.fillRect(8, height - 8, barUm * scale, 2);
    pen.font = "11px system-ui, sans-serif";
    pen.fillText(`${barUm} µm`, 14 + barUm * scale, height - 4);
    canvas.classList.toggle("zoomed", zoom > 1);
  }
  const redraw = () => { frame ||= requestAnimationFrame(draw); };

  // The point under (x, y), in pixels, stays where it is.
  function zoomBy(factor, x = canvas.clientWidth / 2, y = canvas.clientHeight / 2) {
    const before = pixelsPerUm();
    zoom = Math.min(Math.max(zoom * factor, 0.5), 1e5);
    const shift = 1 / before - 1 / pixelsPerUm();
    centre = [centre[0] + (x - canvas.clientWidth / 2) * shift, centre[1] - (y - canvas.clientHeight / 2) * shift];
    redraw();
  }

  function show(box) {
    centre = centreOf(box);
    zoom = scaleToFit(box) / scaleToFit(die);
    redraw();
  }

  // A changed net wins over a bare driver that is a little nearer.
  function netAt(x, y) {
    const { toX, toY } = projection();
    let found = -1, nearest = 16;
    for (let net = 0; net < netCount; net++) {
      for (const point of hasPlace(net) ? pointsOf(net) : []) {
        const distance = Math.hypot(toX(point[0]) - x, toY(point[1]) - y) + (touched.has(net) ? 0 : 6);
        if (distance < nearest) [found, nearest] = [net, distance];
      }
    }
    return found;
  }

  canvas.addEventListener("wheel", event => {
    if (!event.ctrlKey && !event.metaKey) return;  // the plain wheel scrolls the page
    event.preventDefault();
    zoomBy(2 ** Math.max(-0.5, Math.min(0.5, -event.deltaY / 50)), event.offsetX, event.offsetY);
  }, { passive: false });
  canvas.onpointerdown = event => {
    drag = { x: event.clientX, y: event.clientY, centre, moved: false };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = event => {
    if (!drag) return;
    const dx = event.clientX - drag.x, dy = event.clientY - drag.y;
    drag.moved ||= Math.hypot(dx, dy) > 4;
    if (!drag.moved) return;
    centre = [drag.centre[0] - dx / pixelsPerUm(), drag.centre[1] + dy / pixelsPerUm()];
    redraw();
  };
  canvas.onpointerup = event => {
    const net = drag && !drag.moved ? netAt(event.offsetX, event.offsetY) : -1;
    drag = null;
    if (net >= 0) onSelect(net);
  };
  canvas.onpointercancel = () => { drag = null; };
  canvas.ondblclick = event => zoomBy(2, event.offsetX, event.offsetY);
  byId("zoom-in").onclick = () => zoomBy(2);
  byId("zoom-out").onclick = () => zoomBy(0.5);
  byId("zoom-die").onclick = () => show(die);
  byId("zoom-net").onclick = () => {
    const [x1, y1, x2, y2] = boundsOf(pointsOf(selected));
    show([x1 - 2, y1 - 2, x2 + 2, y2 + 2]);
  };
  byId("zoom-net").disabled = true;
  new ResizeObserver(redraw).observe(canvas);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);

  return {
    select(net) {
      selected = net;
      byId("zoom-net").disabled = !hasPlace(net);
      redraw();
    },
  };
}
