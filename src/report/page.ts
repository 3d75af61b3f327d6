import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { AccessReview } from '../domain/review/access-review.js';
import { STYLE } from './style.js';

const hashOf = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;

const pager = (id: string, label: string): string =>
  `<nav id="${id}" aria-label="${label}"><button type="button">Previous</button><span></span><button type="button">Next</button></nav>`;

/** One page that needs nothing else. Users' text is in it only as JSON, and the script shows it only as text. */
export function renderReport(review: AccessReview): string {
  const script = readFileSync(new URL('./browser.js', import.meta.url), 'utf8');
  const data = JSON.stringify(review).replaceAll('<', '\\u003c');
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
<p id="summary"></p>
<p>It covers what Rolegate manages. Other RBAC on the clusters may grant more.</p>
<noscript>This page needs JavaScript to draw its tables.</noscript>
<div id="filters" role="search">
<label>Search <input id="search" type="search" placeholder="team, binding, role, verb or resource"></label>
<label>Cluster <input id="cluster" type="search" placeholder="part of a name"></label>
<label>Show <select id="mark">
<option value="">everything</option><option value="wildcard">wildcard grants</option><option value="expiring">expiring grants</option>
<option value="eligible">access on request</option><option value="dangling">dangling references</option><option value="inactive">bindings without effect</option>
</select></label>
<p id="count" role="status"></p>
</div>
</header>
<main>
<section aria-labelledby="matrix-title">
<h2 id="matrix-title">Teams by clusters</h2>
<p>Choose a cell for its rules and bindings; arrow keys move between cells.
<span class="mark wildcard">*</span> wildcard <span class="mark expiring">T</span> expiring <span class="mark dangling">?</span> dangling reference</p>
<div class="pagers">${pager('rows', 'Teams and users')}${pager('columns', 'Clusters')}</div>
<div class="scroll"><table id="matrix" role="grid" aria-labelledby="matrix-title"></table></div>
</section>
<section aria-labelledby="bindings-title">
<h2 id="bindings-title">Bindings</h2>
<div class="pagers">${pager('entries', 'Bindings')}</div>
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
