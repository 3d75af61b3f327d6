#!/usr/bin/env node
import { loadCheckBundle } from './check-bundle.js';

const args = process.argv.slice(2);
const { run } = args[0] === 'check' ? loadCheckBundle() : await import('./run.js');
await run(args);
