import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { AccessReview } from '../domain/review/entry.js';
import { printable } from '../domain/values/text.js';
import { type Provenance, pack } from './page-data.js';

const STYLE = `
:root { color-scheme: light; --page: #fff; --panel: #f6f8fa; --text: #1b1f24; --soft: #57606a; --line: #d0d7de; --link: #0a58ca;
  --critical: #a40e26; --high: #ffb878; --medium: #fbe9a0; --low: #e3ecc4; --plain: #dbe9f9; --accepted: #d9dde2; --alarm: #a40e26; }
@media screen and (prefers-color-scheme: dark) { :root { color-scheme: dark; --page: #14181d; --panel: #1c2229; --text: #e6edf3;
  --soft: #9da7b1; --line: #39414a; --link: #79b8ff; --critical: #d1242f; --high: #85470a; --medium: #564a12; --low: #33401f;
  --plain: #1b2c42; --accepted: #39414a; --alarm: #ff9c95; } }
body { margin: 1rem 1.5rem; font: 14px/1.4 system-ui, sans-serif; color: var(--text); background: var(--page); print-color-adjust: exact; }
h1 { margin: 0; font-size: 1.4rem; }
h2 { margin: 0; font-size: 1.05rem; }
h3 { margin: 1.25rem 0 .25rem; font-size: 1rem; }
p { margin: .15rem 0; color: var(--soft); }
a { color: var(--link); }
header, dialog, #summary, #bindings td { overflow-wrap: anywhere; }
button, input, select { font: inherit; color: inherit; }
input, select, nav button, form button, #filters button { padding: .2rem .45rem; border: 1px solid var(--soft); border-radius: 4px; background: var(--page); }
button, summary { cursor: pointer; }
button[aria-disabled=true] { opacity: .45; cursor: default; }
:focus-visible { outline: 2px solid var(--link); outline-offset: 0; }
[hidden] { display: none !important; }
#warnings summary { color: var(--alarm); font-weight: 600; }

#summary { display: grid; grid-template-columns: repeat(3, 1fr); gap: .5rem; margin: .6rem 0; }
.card { padding: .45rem .7rem; border: 1px solid var(--line); border-radius: 6px; background: var(--panel); min-width: 0; }
.card:first-child { grid-column: 1 / -1; }
.card ul { margin: .2rem 0 0; padding: 0; list-style: none; }
.card li { margin: .15rem 0; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.card li a { color: inherit; text-decoration: none; } .card li a:hover { text-decoration: underline; }
.card:not(:first-child) li, .card p { font-size: .85rem; }
@media screen and (max-width: 800px) { #summary { grid-template-columns: 1fr; } .card li { white-space: normal; } }

#filters, .heading, nav { display: flex; flex-wrap: wrap; gap: .4rem 1rem; align-items: center; }
#q { width: 19rem; max-width: 60vw; } #cluster { width: 8rem; } select { max-width: 11rem; }
.heading { margin: .6rem 0 .2rem; } nav { gap: .5rem; }
#legend { font-size: .78rem; } #legend > span { margin-right: .7rem; white-space: nowrap; display: inline-block; }
.scroll { overflow-x: auto; }
table { border-collapse: separate; border-spacing: 0; }

.badge { padding: 0 .3rem; margin-right: .3rem; border-radius: 3px; font-size: .8rem; font-weight: 600; white-space: nowrap; display: inline-block; }
.mark { border: 1px solid var(--soft); color: var(--soft); font-weight: 400; }
.critical { background: var(--critical); color: #fff; } .high { background: var(--high); } .medium { background: var(--medium); }
.low { background: var(--low); } .plain { background: var(--plain); } .accepted { background: var(--accepted); }
.askable { box-shadow: inset 0 0 0 1px var(--soft); color: var(--soft); font-style: italic; }
.pending { box-shadow: inset 0 0 0 2px var(--text); }
.unmanaged { text-decoration: underline; text-decoration-thickness: 2px; }
.unread { background: repeating-linear-gradient(135deg, var(--line) 0 1px, transparent 1px 4px); }
#legend .badge { color: var(--text); } #legend .critical { color: #fff; }

#matrix table { table-layout: fixed; width: max-content; }
#matrix th, #matrix td { padding: 0; border: solid var(--page); border-width: 0 1px 1px 0; font-weight: 400; white-space: nowrap; }
#matrix td { min-width: 16px; max-width: 16px; height: 17px; font-size: 9px; font-weight: 700; letter-spacing: -.5px; text-align: center; overflow: hidden; }
#matrix td.none { background: var(--panel); } #matrix td:not(.none, .unread) { cursor: pointer; }
#matrix td:focus-visible { position: relative; }
#matrix .first { border-left-width: 5px; }
#matrix th[scope=row] { max-width: 11.5rem; padding-right: .4rem; overflow: hidden; text-overflow: ellipsis; font-size: 12px; line-height: 1; text-align: left; }
#matrix th[scope=col] { vertical-align: bottom; font-size: 11px; line-height: 1; text-align: center; }
#matrix th[scope=col] span { display: inline-block; max-height: 9rem; padding: .2rem 0; overflow: hidden; text-overflow: ellipsis; writing-mode: vertical-rl; rotate: 180deg; }
#matrix th[scope=colgroup] { max-width: 0; overflow: hidden; text-overflow: ellipsis; border-bottom: 2px solid var(--soft); font-size: 12px; font-weight: 600; text-align: left; }

#bindings { width: 100%; }
#bindings th, #bindings td { padding: .3rem .6rem .3rem 0; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; }
#bindings td { min-width: 7rem; }
#bindings button { padding: 0; border: 0; background: none; color: var(--link); text-align: left; text-decoration: underline; }
#bindings ul { margin: 0; padding: 0; list-style: none; color: var(--soft); font-size: .85rem; }

dialog { width: min(46rem, 90vw); border: 1px solid var(--line); border-radius: 8px; color: inherit; background: var(--page); }
dialog::backdrop { background: rgb(0 0 0 / .45); }
dialog form { display: flex; justify-content: space-between; align-items: start; gap: 1rem; }
dialog form button { flex: none; }
dialog p { color: inherit; }
dialog ul { margin: .25rem 0; font-family: ui-monospace, monospace; }

@page { size: landscape; margin: 8mm; }
@media print {
  :root { font-size: 12px; }
  body { margin: 0; font-size: 11px; }
  nav, #filters, dialog { display: none; }
  .scroll { overflow: visible; }
  .card li { white-space: normal; }
  #matrix table { margin-bottom: 1rem; }
  #matrix td { min-width: 12px; max-width: 12px; height: 13px; font-size: 7px; }
  #matrix th[scope=row] { white-space: normal; overflow-wrap: anywhere; font-size: 10px; }
  #matrix th[scope=col] span { max-height: none; font-size: 9px; }
  tr { break-inside: avoid; }
}
`;

const hashOf = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;

const pager = (id: string, label: string): string =>
  `<nav id="${id}" aria-label="${label}"><button type="button">Previous</button><span></span><button type="button">Next</button></nav>`;

/** One page that needs nothing else. Users' text is in it only as JSON, and the script shows it only as text. */
export function renderReport(review: AccessReview, provenance: Provenance): string {
  // The build bundles browser/main.ts into this file, with the evaluator that it imports.
  const script = readFileSync(new URL('./browser.js', import.meta.url), 'utf8');
  // A control character could hide part of a name, or turn the text around it.
  const visible = (_key: string, value: unknown): unknown => (typeof value === 'string' ? printable(value) : value);
  const data = JSON.stringify(pack(review, provenance), visible).replaceAll('<', '\\u003c');
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src ${hashOf(script)}; style-src ${hashOf(STYLE)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Access review</title>
<style>${STYLE}</style>
</head>
<body>
<header>
<h1>Access review</h1>
<p id="source"></p>
<p id="coverage"></p>
<details id="warnings" hidden><summary></summary><ul></ul></details>
<noscript>This page needs JavaScript to draw its tables.</noscript>
</header>
<main>
<section id="summary" aria-label="Summary"></section>
<div id="filters" role="search">
<label>Search <input id="q" type="search" placeholder="secrets, delete pods, team or label"></label>
<label>Cluster <input id="cluster" type="search" placeholder="name or label"></label>
<label>Show <select id="show"></select></label>
<label>Group by <select id="group"></select></label>
<span><button id="export" type="button">Export CSV</button> <button id="print" type="button">Print</button></span>
</div>
<p id="count" role="status"></p>
<section aria-labelledby="matrix-title">
<div class="heading"><h2 id="matrix-title">Worst risk by team and cluster</h2>${pager('rows', 'Teams and users')}${pager('columns', 'Clusters')}</div>
<p id="legend"></p>
<div id="matrix" class="scroll"></div>
</section>
<section aria-labelledby="bindings-title">
<div class="heading"><h2 id="bindings-title" tabindex="-1">Grants, worst first</h2>${pager('entries', 'Grants')}</div>
<div class="scroll"><table id="bindings" aria-labelledby="bindings-title"></table></div>
</section>
</main>
<dialog id="details" aria-labelledby="details-title">
<form method="dialog"><h2 id="details-title"></h2><button>Close</button></form>
<div id="details-body"></div>
</dialog>
<script id="data" type="application/json">${data}</script>
<script type="module">${script}</script>
</body>
</html>
`;
}
