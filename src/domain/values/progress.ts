/** Is told how far long work has come. It is called often, so it must be cheap. */
export type Progress = (doing: string, done: number, total: number) => void;

export const NO_PROGRESS: Progress = () => {};
