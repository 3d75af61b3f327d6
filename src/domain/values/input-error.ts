/** A wrong call or unreadable input: the user can mend it, so it is shown as one line and not as a stack. */
export class InputError extends Error {}
