import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { AccessReview } from '../domain/review/entry.js';
import { printable } from '../domain/values/text.js';
import { type Provenance, pack } from './page-data.js';
import { STYLE } from './style.js';

const hashOf = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;

/** Names are case-sensitive, and are no words that a phone should correct. */
const AS_TYPED = 'autocomplete="off" autocapitalize="none" spellcheck="false"';

const pager = (id: string, label: string): string =>
  `<nav id="${id}" aria-label="${label}"><button type="button">Previous</button><span></span><button type="button">Next</button></nav>`;

const exactFilter = (id: string, label: string, example: string): string =>
  `<label>${label} <input id="${id}" type="search" list="${id}-values" placeholder="${example}" ${AS_TYPED}></label><datalist id="${id}-values"></datalist>`;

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
<section id="violations" aria-labelledby="violations-title" hidden><h2 id="violations-title">Violations of guardrails</h2></section>
<div id="filters" role="search">
<div id="exact">
${exactFilter('holder', 'Holder', 'team, user or group')}
${exactFilter('on', 'Cluster', 'its name')}
${exactFilter('label', 'Label', 'key=value')}
${exactFilter('namespace', 'Namespace', 'its name')}
${exactFilter('verb', 'Verb', 'such as get')}
${exactFilter('resource', 'Resource', 'such as pods/exec')}
</div>
<div id="other">
<label>Search <input id="q" type="search" placeholder="any text" ${AS_TYPED}></label>
<label hidden>Text in clusters <input id="cluster" type="search" ${AS_TYPED}></label>
<label>Show <select id="show"></select></label>
<label>Group by <select id="group"></select></label>
<span><button id="reset" type="button">Show all</button> <button id="export" type="button">Export CSV</button> <button id="print" type="button">Print</button></span>
</div>
</div>
<div role="status"><p id="count" tabindex="-1"></p><p id="offers"></p></div>
<section id="summary" aria-label="Summary"></section>
<section id="heat-map" aria-labelledby="matrix-title">
<div class="heading"><h2 id="matrix-title">Worst risk by holder and cluster</h2>${pager('rows', 'Holders')}${pager('columns', 'Clusters')}</div>
<p id="legend"></p>
<div id="matrix" class="scroll"></div>
</section>
<section aria-labelledby="bindings-title">
<div class="heading"><h2 id="bindings-title" tabindex="-1">Grants, worst first</h2>${pager('entries', 'Grants')}</div>
<table id="bindings" aria-labelledby="bindings-title"></table>
<p id="no-grants" hidden>No grant was found.</p>
</section>
<section id="requests" aria-labelledby="requests-title" hidden><h2 id="requests-title">Requests that have ended</h2></section>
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
