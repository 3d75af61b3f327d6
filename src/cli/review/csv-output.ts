import { InputError } from '../../domain/values/fault.js';
import { printChunks } from '../terminal.js';

export interface CsvFlags {
  output: string;
  bom?: boolean;
}

export function refuseStrayBom({ output, bom }: CsvFlags): void {
  if (bom && output !== 'csv') throw new InputError('--bom needs -o csv');
}

export async function printCsv(chunks: Iterable<string>, { bom }: CsvFlags): Promise<void> {
  if (bom) await printChunks(['\ufeff']);
  await printChunks(chunks);
}
