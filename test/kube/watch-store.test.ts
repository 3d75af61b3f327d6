import { expect, it } from 'vitest';
import { WatchStore } from '../../src/kube/watch-store.js';

const object = (name, version, uid = name) => ({ metadata: { name, uid, resourceVersion: String(version) } });
const contents = (store) => [...store.list()].map(({ metadata }) => `${metadata.name}@${metadata.resourceVersion}`);
async function storeOf(version, ...items) {
  const store = new WatchStore((raw) => raw);
  await store.takeList([{ items, resourceVersion: String(version) }]);
  return store;
}

it('a late event does not undo our own write', async () => {
  const store = await storeOf(8, object('a', 8));
  store.written(object('a', 11, 'recreated'));
  store.takeEvent('MODIFIED', object('a', 9));
  store.takeEvent('DELETED', object('a', 10));
  expect(contents(store)).toEqual(['a@11']);
});

it('a late answer to our own write does not bring back what was deleted since', async () => {
  const store = await storeOf(1);
  store.takeEvent('ADDED', object('a', 2));
  store.takeEvent('DELETED', object('a', 3));
  store.written(object('a', 2));
  expect(contents(store)).toEqual([]);
});

it('a list reports what changed and what vanished, and keeps a write that is newer than itself', async () => {
  const store = await storeOf(5, object('same', 1), object('changed', 2), object('gone', 3));
  const heard = [];
  store.onChange((before, after) => heard.push(`${(after ?? before).metadata.name} ${after ? 'set' : 'deleted'}`));
  await store.takeList(
    (async function* () {
      yield { items: [object('same', 1)], resourceVersion: '9' };
      store.written(object('new', 10));
      yield { items: [object('changed', 7)], resourceVersion: '9' };
    })(),
  );
  expect(contents(store)).toEqual(['same@1', 'changed@7', 'new@10']);
  expect(heard).toEqual(['new set', 'changed set', 'gone deleted']);
});

it('a list that fails halfway changes nothing', async () => {
  const store = await storeOf(5, object('a', 1), object('b', 2));
  const broken = (async function* () {
    yield { items: [object('a', 6)], resourceVersion: '9' };
    throw new Error('reset');
  })();
  await expect(store.takeList(broken)).rejects.toThrow('reset');
  expect([contents(store), store.resourceVersion]).toEqual([['a@1', 'b@2'], '5']);
});

it('a list of a restored server takes it back to older versions', async () => {
  const store = await storeOf(100, object('a', 100));
  await store.takeList([{ items: [object('a', 7)], resourceVersion: '9' }]);
  expect(contents(store)).toEqual(['a@7']);
});

it('a list of a restored server replaces an object that has the same version there and another content', async () => {
  const store = await storeOf(9, { ...object('a', 9), subjects: [] });
  await store.takeList([{ items: [{ ...object('a', 9), subjects: ['blue'] }], resourceVersion: '12' }]);
  expect(store.get('', 'a').subjects).toEqual(['blue']);
});
