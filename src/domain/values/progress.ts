/** Is told how far long work has come. `total` is 0 if that is not known. It is called often, so it must be cheap. */
export type Progress = (doing: string, done: number, total: number) => void;

export const NO_PROGRESS: Progress = () => {};
