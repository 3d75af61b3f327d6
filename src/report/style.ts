export const STYLE = `
:root { color-scheme: light dark; --page: #fff; --text: #1b1f24; --soft: #57606a; --line: #d0d7de; --cell: #e7f0fb; --link: #0a58ca;
  --wildcard: #a40e26; --expiring: #7d4e00; --dangling: #6639ba; }
@media (prefers-color-scheme: dark) { :root { --page: #14181d; --text: #e6edf3; --soft: #9da7b1; --line: #39414a; --cell: #1b2c42;
  --link: #79b8ff; --wildcard: #ff9c95; --expiring: #e3b341; --dangling: #c9a7ff; } }
body { margin: 1.5rem 2rem; font: 14px/1.45 system-ui, sans-serif; color: var(--text); background: var(--page); }
h1 { margin: 0 0 .25rem; font-size: 1.6rem; }
h2 { margin: 1.5rem 0 .25rem; font-size: 1.15rem; }
h3 { margin: 1.25rem 0 .25rem; font-size: 1rem; }
p { margin: .2rem 0; color: var(--soft); }
button, input, select { font: inherit; color: inherit; }
input, select, nav button, form button { padding: .25rem .5rem; border: 1px solid var(--soft); border-radius: 4px; background: var(--page); }
button { cursor: pointer; }
button[aria-disabled=true] { opacity: .45; cursor: default; }
:focus-visible { outline: 2px solid var(--link); outline-offset: -1px; }
#filters, .pagers, nav { display: flex; flex-wrap: wrap; gap: .5rem 1.25rem; align-items: center; }
#filters { margin-top: 1rem; }
#search { width: 18rem; max-width: 60vw; }
nav { gap: .5rem; margin: .4rem 0; }
[hidden] { display: none; }
.scroll { overflow: auto; max-height: 75vh; }
table { border-collapse: separate; border-spacing: 0; }
#bindings { width: 100%; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top; unicode-bidi: plaintext; }
thead th { position: sticky; top: 0; z-index: 1; background: var(--page); }
#bindings td, dialog { overflow-wrap: anywhere; }
#matrix th, #matrix td { max-width: 16rem; overflow: hidden; text-overflow: ellipsis; white-space: nowrap; border-right: 1px solid var(--line); }
#matrix th:first-child { position: sticky; left: 0; background: var(--page); }
#matrix thead th:first-child { z-index: 2; }
#matrix tbody th { font-weight: 500; }
#matrix td { scroll-margin: 2.5rem 0 0 17rem; }
#matrix .askable { cursor: pointer; } #matrix em, .eligible { color: var(--soft); }
#matrix .granted { background: var(--cell); cursor: pointer; }
#bindings button { padding: 0; border: 0; background: none; color: var(--link); text-align: left; text-decoration: underline; }
.mark { margin-left: .3rem; padding: 0 .3rem; border: 1px solid; border-radius: 4px; font-size: .8rem; font-weight: 600; white-space: nowrap; }
.wildcard { color: var(--wildcard); } .expiring { color: var(--expiring); } .dangling { color: var(--dangling); } .inactive { color: var(--soft); }
dialog { width: min(46rem, 90vw); border: 1px solid var(--line); border-radius: 8px; color: inherit; background: var(--page); }
dialog::backdrop { background: rgb(0 0 0 / .45); }
dialog form { display: flex; justify-content: space-between; align-items: start; gap: 1rem; }
dialog h2 { margin: 0; }
dialog form button { flex: none; }
dialog ul { margin: .25rem 0; font-family: ui-monospace, monospace; }
`;
