import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { AccessReview } from '../domain/access/entry.js';
import { printable } from '../domain/values/text.js';
import { type Provenance, pack } from './page-data.js';
import { STYLE } from './style.js';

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
