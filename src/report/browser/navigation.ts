import { byId } from './dom.js';

// The browser's history has an entry for each view and one for the open dialog, so Back undoes one step at a time.

const DIALOG = 'dialog';
const dialog = byId<HTMLDialogElement>('details');

/** The dialog was closed, and the browser has yet to leave its entry. `next` is the view that was chosen meanwhile. */
let leaving: { next?: string } | undefined;

export function record(link: string, { replaces }: { replaces: boolean }): void {
  if (leaving) leaving.next = link;
  else if (replaces || history.state === DIALOG) history.replaceState(null, '', link);
  else if (link !== (location.hash || '#')) history.pushState(null, '', link);
}

export function openDialog(): void {
  dialog.showModal();
  dialog.scrollTop = 0;
  if (!leaving && history.state !== DIALOG) history.pushState(DIALOG, '');
}

/** Calls `follow` when a link, Back or Forward has changed the URL. */
export function onNavigation(follow: () => void): void {
  // After a reload the dialog is closed and empty.
  if (history.state === DIALOG) history.replaceState(null, '');

  dialog.addEventListener('close', () => {
    if (dialog.open || leaving || history.state !== DIALOG) return;
    leaving = {};
    history.back();
  });
  window.addEventListener('popstate', () => {
    if (leaving) {
      const { next } = leaving;
      leaving = undefined;
      if (next !== undefined) record(next, { replaces: false });
      if (dialog.open) history.pushState(DIALOG, '');
      return;
    }
    dialog.close();
    follow();
    if (history.state === DIALOG && byId('details-body').hasChildNodes()) dialog.showModal();
  });
}
