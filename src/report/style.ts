/** The review page's style sheet. A name is never cut short, since many differ only at their end. */
export const STYLE = `
:root { color-scheme: light; --page: #fff; --panel: #f6f8fa; --text: #1b1f24; --soft: #57606a; --line: #d0d7de; --link: #0a58ca;
  --critical: #a40e26; --high: #ffb878; --medium: #fbe9a0; --low: #e3ecc4; --plain: #dbe9f9; --accepted: #d9dde2; --unknown: #dcc6f5;
  --alarm: #a40e26; }
@media screen and (prefers-color-scheme: dark) { :root { color-scheme: dark; --page: #14181d; --panel: #1c2229; --text: #e6edf3;
  --soft: #9da7b1; --line: #39414a; --link: #79b8ff; --critical: #d1242f; --high: #85470a; --medium: #564a12; --low: #33401f;
  --plain: #1b2c42; --accepted: #39414a; --unknown: #553385; --alarm: #ff9c95; } }
body { margin: 1rem 1.5rem; font: 14px/1.4 system-ui, sans-serif; color: var(--text); background: var(--page); print-color-adjust: exact; }
h1 { margin: 0; font-size: 1.4rem; }
h2 { margin: 0; font-size: 1.05rem; }
h3 { margin: 1.25rem 0 .25rem; font-size: 1rem; }
p { margin: .15rem 0; color: var(--soft); }
a { color: var(--link); }
header, dialog, [role=status], #summary, #bindings td { overflow-wrap: anywhere; }
button, input, select { font: inherit; color: inherit; }
input, select, nav button, dialog button, #filters button { padding: .2rem .45rem; border: 1px solid var(--soft); border-radius: 4px; background: var(--page); }
input[aria-invalid=true] { border-color: var(--alarm); box-shadow: 0 0 0 1px var(--alarm); }
button, summary { cursor: pointer; }
button[aria-disabled=true] { opacity: .45; cursor: default; }
:focus-visible { outline: 2px solid var(--link); outline-offset: 0; }
[hidden] { display: none !important; }
#violations { margin: .6rem 0; padding: .45rem .7rem; border: 1px solid var(--line); border-radius: 6px; } #violations:has(table) { border-color: var(--alarm); }
#violations h2 { margin: 0; } :is(#violations, #requests) table { border-collapse: collapse; font-size: .85rem; } :is(#violations, #requests) :is(th, td) { padding: .15rem .8rem .15rem 0; text-align: left; vertical-align: top; }
#warnings summary { color: var(--alarm); font-weight: 600; }
/* A filter that leaves few rows must not make the page jump. */
@media screen { main { min-height: 100vh; } }

#filters { margin: .5rem 0 .3rem; }
#exact, #other, .heading, nav { display: flex; flex-wrap: wrap; gap: .4rem 1rem; align-items: center; }
#exact { gap: .3rem .5rem; margin-bottom: .4rem; }
#exact label { flex: 2 1 8rem; font-size: .8rem; font-weight: 600; } #exact label:first-child { flex-grow: 5; }
#exact input { box-sizing: border-box; width: 100%; font-size: 14px; font-weight: 400; }
#q { width: 16rem; max-width: 60vw; } #cluster { width: 8rem; } select { max-width: 13rem; }
#count b { color: var(--text); font-weight: 600; }

#summary:not(:empty) { display: flex; flex-wrap: wrap; gap: .5rem; margin: .4rem 0; }
.card { padding: .45rem .7rem; border: 1px solid var(--line); border-radius: 6px; background: var(--panel); min-width: 0; flex: 1 1 16rem; }
.card:first-child { flex-basis: 100%; }
.card ul { margin: .2rem 0 0; padding: 0; list-style: none; }
.card li { margin: .15rem 0; }
.card li a { color: inherit; text-decoration: none; } .card li a:hover { text-decoration: underline; }
.card:not(:first-child) li, .card p { font-size: .85rem; }

.heading { margin: .6rem 0 .2rem; break-after: avoid; } nav { gap: .5rem; }
#legend { font-size: .78rem; break-after: avoid; break-inside: avoid; } #legend > span { margin-right: .7rem; white-space: nowrap; display: inline-block; }
.scroll { overflow-x: auto; }
table { border-collapse: separate; border-spacing: 0; }

.badge { padding: 0 .3rem; margin: 0 .3rem 1px 0; border-radius: 3px; font-size: .8rem; font-weight: 600; display: inline-block; overflow-wrap: break-word; }
.badge bdi { display: inline-block; }
.mark { border: 1px solid var(--soft); color: var(--soft); font-weight: 400; }
.critical { background-color: var(--critical); color: #fff; } .high { background-color: var(--high); } .medium { background-color: var(--medium); }
.low { background-color: var(--low); } .plain { background-color: var(--plain); } .accepted { background-color: var(--accepted); }
.unknown { background-color: var(--unknown); } .empty { background-color: var(--panel); }
.askable { box-shadow: inset 0 0 0 1px var(--soft); } .not-held { color: var(--soft); font-style: italic; }
.pending { box-shadow: inset 0 0 0 2px var(--text); }
.unmanaged { text-decoration: underline; text-decoration-thickness: 2px; }
.unread { background-image: repeating-linear-gradient(135deg, rgb(128 128 128 / .55) 0 1px, transparent 1px 4px); }
#legend .badge { color: var(--text); } #legend .critical { color: #fff; }

#matrix { padding: 2px 2px 2px 0; }
#matrix table { width: max-content; }
#matrix th, #matrix td { padding: 0; border: solid var(--page); border-width: 0 1px 1px 0; font-weight: 400; }
#matrix td { width: 16px; min-width: 16px; height: 17px; font-size: 9px; font-weight: 700; letter-spacing: -.5px; text-align: center; white-space: nowrap; }
#matrix td:not(.empty) { cursor: pointer; }
#matrix td:focus-visible { position: relative; }
#matrix .first { border-left-width: 5px; }
#matrix .name { display: block; padding: 0; border: 0; background: none; text-align: left; overflow-wrap: anywhere; }
#matrix button:hover, #matrix [aria-pressed=true] { color: var(--link); text-decoration: underline; }
#matrix button:focus-visible { outline-offset: -1px; }
#matrix th[scope=row], #matrix .corner { position: sticky; left: 0; z-index: 1; background: var(--page); }
#matrix th[scope=row] { padding: 1px .4rem 1px 0; font-size: 12px; line-height: 1.1; text-align: left; }
#matrix th[scope=row] .name { width: max-content; max-width: clamp(9.5rem, 100vw - var(--columns) * 17px - 6.5rem, 30rem); }
#matrix thead th { vertical-align: bottom; font-size: 11px; line-height: 1.1; }
#matrix thead th:not(.turned) .name { width: max-content; max-width: 11rem; padding-right: .3rem; }
#matrix th[scope=colgroup] { border-bottom: 2px solid var(--soft); font-size: 12px; font-weight: 600; }
#matrix .turned .name { height: max-content; max-height: 13rem; margin: 0 auto; padding: .2rem 0; writing-mode: vertical-rl; rotate: 180deg; }
#matrix .single { width: auto; }
#matrix .single td { width: auto; padding: 0 .4rem; font-size: 11px; letter-spacing: 0; text-align: left; white-space: normal; overflow-wrap: anywhere; }
#matrix .single td::after { content: attr(data-summary); margin-left: .5rem; font-weight: 400; }

#bindings { width: 100%; table-layout: fixed; }
#bindings th, #bindings td { box-sizing: border-box; padding: .3rem .6rem .3rem 0; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; }
#bindings th:is(:nth-child(1), :nth-child(4)) { width: 18%; } #bindings th:nth-child(2) { width: 20%; }
#bindings th:nth-child(3) { width: 12%; } #bindings th:nth-child(5) { width: 12%; }
#bindings button { padding: 0; border: 0; background: none; color: var(--link); text-align: left; text-decoration: underline; overflow-wrap: anywhere; }
#bindings ul { margin: 0; padding: 0; list-style: none; color: var(--soft); font-size: .85rem; }

dialog { box-sizing: border-box; width: min(48rem, 94vw); max-width: none; border: 1px solid var(--line); border-radius: 8px; color: inherit; background: var(--page); }
dialog::backdrop { background: rgb(0 0 0 / .45); }
dialog form { display: flex; justify-content: space-between; align-items: start; gap: 1rem; }
dialog form button { flex: none; }
dialog p { color: inherit; }
dialog ul { margin: .25rem 0; padding-left: 1.25rem; font-family: ui-monospace, monospace; }

@media screen and (max-width: 800px) {
  body { margin: .75rem; }
  #exact label, #exact label:first-child { flex: 1 1 40%; }
  #matrix th[scope=row] .name { max-width: 42vw; }
  #matrix td { min-width: 22px; height: 23px; font-size: 10px; }
  #bindings thead { display: none; }
  #bindings, #bindings :is(tbody, tr) { display: block; }
  #bindings tr { padding: .4rem 0; border-bottom: 1px solid var(--line); }
  #bindings td { display: block; position: relative; padding: .1rem 0 .1rem 4.2rem; border: 0; }
  #bindings td:empty { display: none; }
  #bindings td::before { content: attr(data-heading); position: absolute; left: 0; color: var(--soft); font-weight: 400; }
  #bindings td:first-child { font-weight: 600; }
}

@page { size: landscape; margin: 8mm; }
@media print {
  :root { font-size: 12px; }
  body { margin: 0; font-size: 11px; }
  nav, #filters, #offers, dialog, dialog::backdrop { display: none; }
  .scroll { overflow: visible; }
  /* A browser repeats the head of a table on each sheet only if it cannot be broken. */
  thead, tr { break-inside: avoid; }
  #matrix table { margin-bottom: 1rem; break-inside: avoid; }
  #matrix td { width: 11px; min-width: 11px; height: 13px; font-size: 6.5px; }
  #matrix th[scope=row], #matrix .corner { position: static; }
  #matrix th[scope=row] { font-size: 10px; }
  #matrix th[scope=row] .name { max-width: 14rem; } #matrix .single th[scope=row] .name { max-width: 40rem; }
  #matrix thead th, #matrix th[scope=colgroup], #matrix .single td { font-size: 9px; }
  #matrix thead th:not(.turned) .name { max-width: 7.5rem; }
  #matrix .turned .name { max-height: 8.5rem; } #matrix .turned[scope=colgroup] .name { max-height: 5rem; }
}
`;
