// Turns the JSON of /api/status into elements. Text only ever becomes a text node.

/** @typedef {Record<string, any>} Json A part of the status, as docs/monitoring.md describes it. */
/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @param {string} selector A tag and its classes: "p.note.bad".
 * @param {...(Child | Child[])} children
 * @returns {HTMLElement}
 */
function el(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.flat().filter(Boolean));
  return element;
}

/** @param {HTMLElement} element @param {Record<string, string | number>} attributes */
function having(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

/** @param {string} tone @param {string} text */
const chip = (tone, text) => el(`span.chip.${tone}`, text);
/** @param {number} count @param {string} one @param {string} many */
const counted = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;
/** @param {string} text */
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
/** @param {string} time */
const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });
/** @param {string} priority */
const urgency = (priority) => priority.replace("-", " ");
/** @param {Json} item */
const scopeOf = ({ talkgroup, private_call }) => ({ talkgroup, private_call });
/** @param {Json} pair */
const parties = (pair) => [pair.radio, pair.user].map((id) => id.replace(/^\w+:|@.*$/g, "")).join(" and ");
/** @param {Json} item */
const placeOf = (item) => item.talkgroup ?? `the private call of ${parties(item.private_call)}`;

/** @param {number} seconds */
export function duration(seconds) {
  const whole = (unit) => Math.floor(seconds / unit);
  if (seconds < 60) return `${whole(1)} s`;
  if (seconds < 3600) return `${whole(60)} min ${whole(1) % 60} s`;
  if (seconds < 86400) return `${whole(3600)} h ${whole(60) % 60} min`;
  return `${whole(86400)} d ${whole(3600) % 24} h`;
}

/**
 * A button that asks first, and then sends `request`.
 * @param {string} verb @param {string} title @param {string} text @param {Json} request
 */
function button(verb, title, text, request) {
  return having(el("button", verb), { "data-order": JSON.stringify({ verb, title, text, request }) });
}

/** What is urgent, in a few words, or nothing. @param {Json} status */
export function headline({ alerts, emergencies, emergency_requests: requests }) {
  const refused = requests.filter((request) => request.state === "refused").length;
  const parts = [
    alerts.length && counted(alerts.length, "ALERT", "ALERTS"),
    emergencies.length && counted(emergencies.length, "emergency", "emergencies"),
    refused && counted(refused, "refused request"),
    requests.length - refused && counted(requests.length - refused, "pending request"),
  ];
  return parts.filter(Boolean).join(", ");
}

const DELIVERY = {
  pending: "The MCPTT side has not answered. The gateway keeps trying.",
  unconfirmed: "The server took it, but has not confirmed it.",
  confirmed: "The MCPTT side has it.",
  refused: "No MCPTT user has been told. Pass it on another way.",
};

/** @param {string} label @param {Child} value @param {Child} [detail] */
const fact = (label, value, detail) => el("div", el("dt", label), el("dd", value, detail && el("small", detail)));

/** @param {Json} alert */
function alertCard(alert) {
  const { user, position, state } = alert;
  const whose = { ...scopeOf(alert), user: user.id };
  const where = position && `${position.latitude.toFixed(5)}, ${position.longitude.toFixed(5)}`;
  const undelivered = state === "pending" ? " It has not been delivered, and then never will be." : "";
  return el(
    "article.alert",
    el(
      "div.summary",
      el("div.who", el("p.eyebrow", "Emergency alert"), el("h3", user.name),
        el("p.identity", [user.id, alert.organisation].filter(Boolean).join(" · "))),
      el(
        "dl",
        fact(alert.talkgroup ? "Talkgroup" : "Private call", alert.talkgroup ?? parties(alert.private_call),
          alert.channel ? `radio on ${alert.channel}` : "MCPTT user"),
        fact("Raised", `${duration(alert.age_s)} ago`, `at ${clock(alert.raised)}`),
        fact("Position", where ? having(el("a", where), { href: `geo:${where.replace(" ", "")}` }) : "Unknown"),
      ),
    ),
    el(
      "div.outcome",
      chip({ confirmed: "good", refused: "solid" }[state] ?? "warn", sentence(state)),
      el("p", alert.reason && el("strong", `${sentence(alert.reason)}. `), DELIVERY[state],
        alert.cancelling && " Its cancel is waiting for an answer.",
        alert.cancel_refusal && el("strong", ` Its cancel was refused: ${alert.cancel_refusal}.`)),
      el(
        "div.buttons",
        !alert.cancelling && button("Cancel alert", `Cancel the alert from ${user.name}?`,
          `Everyone in ${placeOf(alert)} is told that it is over. Be sure that this person is safe.`,
          { action: "cancel-alert", ...whose }),
        (alert.cancelling || alert.cancel_refusal) && button("Forget", `Forget the alert from ${user.name}?`,
          `It leaves this gateway only. No one is told, and the server may still hold it.${undelivered}`,
          { action: "forget-alert", ...whose }),
      ),
    ),
  );
}

/** @param {string} tone @param {string} label @param {Child[]} text @param {Child[]} buttons */
const strip = (tone, label, text, buttons) =>
  el(`article.strip.${tone}`, chip(tone === "bad" ? "solid" : tone, label), el("p", text), el("div.buttons", buttons));

/** @param {Json} item */
const forgetEmergency = (item) =>
  button("Forget", `Forget the emergency in ${placeOf(item)}?`,
    "It and its pending requests leave this gateway only. No one is told, and the server may still hold it.",
    { action: "forget-emergency", ...scopeOf(item) });

/** @param {Json} emergency @param {Json} status */
function emergencyStrip(emergency, status) {
  const [what, place] = [urgency(emergency.priority), placeOf(emergency)];
  const by = emergency.declared_by.map((person) => person.name).join(", ");
  const asked = status.emergency_requests.some((request) => request.cancel && placeOf(request) === place);
  const homedHere = status.talkgroups.some((group) => group.name === emergency.talkgroup && !group.server);
  return strip(
    emergency.priority === "emergency" ? "bad" : "warn",
    sentence(what),
    ["In ", el("strong", place), ` for ${duration(emergency.age_s)}`, by && ", declared by ", by && el("strong", by)],
    [
      emergency.talkgroup && button(`End ${what}`, `End the ${what} in ${place}?`,
        "The talkgroup returns to normal priority for everyone. Its alerts stay.",
        { action: "end-emergency", ...scopeOf(emergency) }),
      !homedHere && (asked || emergency.private_call) && forgetEmergency(emergency),
    ],
  );
}

/** @param {Json} request */
function requestStrip(request) {
  const { user, state } = request;
  const asked = ` asked to ${request.cancel ? "end the" : "declare an"} ${urgency(request.priority)} in `;
  const text = [el("strong", user.name), asked, el("strong", placeOf(request))];
  if (state === "pending") {
    return strip("warn", "Pending", [...text, ". No answer yet."], [!request.cancel && forgetEmergency(request)]);
  }
  const dismiss = button("Dismiss", `Dismiss the refused request from ${user.name}?`,
    "It leaves this page and stays in the records.", { action: "dismiss-refusal", ...scopeOf(request), user: user.id });
  return strip("bad", "Refused", [...text, `, ${duration(request.age_s)} ago: ${request.reason}`], [dismiss]);
}

/** @param {Json} status */
function urgent(status) {
  const items = [
    ...status.alerts.map(alertCard),
    ...status.emergencies.map((emergency) => emergencyStrip(emergency, status)),
    ...status.emergency_requests.map(requestStrip),
  ];
  const calm = el("p.calm", "No alerts or emergencies");
  return having(el("section", items.length ? items : calm), { id: "urgent", "aria-label": "Alerts and emergencies" });
}

/** @param {Json} group */
function affiliation({ server, affiliation: { affiliated, pending, failed } }) {
  if (!server) return chip("plain", `${counted(affiliated, "member")} affiliated`);
  if (failed) return chip("warn", affiliated ? `${failed} not affiliated` : "Not affiliated");
  if (affiliated) return chip("good", affiliated > 1 ? `${affiliated} affiliated` : "Affiliated");
  return chip("plain", pending ? "Affiliating" : "No one affiliated");
}

/** @param {Json} group @param {Json} status */
function talkgroupRow(group, status) {
  const { talker } = group;
  const last = status.events.findLast((event) => event.kind === "over" && event.talkgroup === group.name);
  const ago = last && duration(Math.max(0, Date.parse(status.time) - Date.parse(last.time)) / 1000);
  const nameOf = (speaker) => speaker.user?.name ?? "An MCPTT user";
  const radios = group.channels.map(({ channel, number }) => `${channel} ${number}`);
  return el(
    "li",
    el("div.line", el("h3", group.name),
      group.priority !== "normal" && chip("solid", sentence(urgency(group.priority))), affiliation(group)),
    talker
      ? el("p.talker.live", el("span.bars", el("i"), el("i"), el("i")), el("strong", nameOf(talker)),
        el("span", `from ${talker.channel ?? "MCPTT"} · ${duration(talker.duration_ms / 1000)}`))
      : el("p.talker", el("span", last ? `Quiet · last heard ${nameOf(last)}, ${ago} ago` : "Quiet")),
    el("p.detail", [group.server ? `Homed on ${group.server}` : "Homed here", ...radios].join(" · ")),
    group.affiliation.reason && el("p.reason", sentence(group.affiliation.reason)),
  );
}

/** @param {Json} item A channel or a server. */
function linkChip({ link }) {
  return link === "unknown" ? chip("plain", "Not heard yet") : chip(link === "up" ? "good" : "bad", sentence(link));
}

/** @param {string} label @param {boolean} on @param {number | null} level */
function meter(label, on, level) {
  const [floor, heard] = [-60, on && level !== null];
  const bar = having(el("progress"), { max: -floor, value: heard ? level - floor : 0, "aria-label": `${label} level` });
  return el(`div.meter.${on ? "on" : "off"}`, el("span", label), bar, el("small", heard ? `${level} dB` : on ? "on" : "off"));
}

/** @param {Json} channel */
function channelRow(channel) {
  const { name, enabled } = channel;
  const toggle = enabled
    ? button("Disable", `Disable ${name}?`,
      "It unkeys, and carries no speech either way until it is enabled or the gateway restarts. Its radios' alerts are still delivered.",
      { action: "disable-channel", channel: name })
    : button("Enable", `Enable ${name}?`, "It carries speech again, and its radios are told of outstanding alerts.",
      { action: "enable-channel", channel: name });
  return el(
    "li",
    el("div.line", el("h3", name, el("small", channel.kind)), !enabled && chip("warn", "Disabled"), linkChip(channel), toggle),
    el("div.meters", meter("Carrier", channel.receiving, channel.rx_level_db),
      meter("Transmit", channel.transmitting, channel.tx_level_db)),
    channel.private_call && el("p.detail", `Private call of ${parties(channel.private_call)}`),
    channel.reason && el("p.reason", sentence(channel.reason)),
    channel.fault && el("p.detail", `Last fault: ${channel.fault}`),
  );
}

/** @param {Json} server */
function serverRow(server) {
  return el("li", el("div.line", el("h3", server.name, el("small", server.address)), linkChip(server)),
    server.reason && el("p.reason", sentence(server.reason)));
}

/** The event's text, with names in the place of the identities that it gives them for. @param {Json} event */
function eventRow(event) {
  const people = [event.user, event.by].filter(Boolean);
  const named = (words, { id, name }) => words.split(`${id} (${name})`).join(id).split(id).join(name);
  const text = people.reduce(named, event.text);
  const tone = !event.warning ? "" : ["alert", "emergency"].includes(event.topic) ? "bad" : "warn";
  return el(`li.${tone}`, el("time", clock(event.time)), el("strong", event.place), el("span", text));
}

/** @param {string} label @param {Json} histogram */
function mean(label, { count, sum_s }) {
  const ms = (1000 * sum_s) / count;
  return fact(label, !count ? "–" : ms < 1000 ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : `${(ms / 1000).toFixed(1)} s`);
}

/** @param {string} id @param {string} title @param {HTMLElement[]} rows */
const panel = (id, title, rows) =>
  having(el("section", el("h2", title), el("ul.card", rows.length ? rows : el("li.detail", "None"))), { id });

/** @param {Json} status */
export function render(status) {
  const { problems, timings } = status;
  const health = problems.length ? chip("warn", counted(problems.length, "problem")) : chip("good", "All links up");
  const page = el(
    "div",
    el(
      "header",
      having(el("img"), { src: "icon.svg", alt: "" }),
      el("div", el("h1", status.organisation ?? "Radio gateway"), el("p", status.gateway)),
      status.role !== "active" && chip("plain", sentence(status.role)),
      (problems.length > 0 || status.role === "active") && health,
    ),
    el(
      "main",
      urgent(status),
      having(el("ul", problems.map((problem) => el("li", sentence(problem)))), { id: "problems" }),
      el("div.column",
        panel("talkgroups", "Talkgroups", status.talkgroups.map((group) => talkgroupRow(group, status))),
        panel("servers", "Servers", status.servers.map(serverRow))),
      el("div.column",
        panel("channels", "Channels", status.channels.map(channelRow)),
        el("section", el("h2", "Averages since the start"),
          el("dl.card.timings", mean("Access time", timings.access), mean("Delay to MCPTT", timings.delay_to_mcptt),
            mean("Delay to radio", timings.delay_to_radio), mean("Alert delivery", timings.alert_delivery)))),
      panel("events", "Recent events", status.events.toReversed().map(eventRow)),
    ),
    el(
      "footer",
      el("p", `lmr-iwf ${status.version} · up ${duration(status.uptime_s)} · updated ${clock(status.time)}`),
      button("Capture packets", "Capture packets for Wireshark?",
        "The file holds signalling, positions and speech. Passwords, tokens and keys are blanked.", { action: "capture" }),
    ),
  );
  return having(page, { id: "page" });
}
