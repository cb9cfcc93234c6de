"""Using a store directly, as the service does."""

from coldspin.store import BLOCKS, Edit


def send(upload, data, *, is_last=True):
    upload.add(data)
    while upload.has_job(is_last=is_last):
        upload.next_job()()


def setting(key, upload, metadata=None):
    return lambda lookup: [Edit(BLOCKS, key, (upload.part(),), metadata or {})]


def deleting(key):
    return lambda lookup: [Edit(BLOCKS, key)]


def put(store, key, data, metadata=None):
    with store.upload(len(data)) as upload:
        send(upload, data)
        store.commit(setting(key, upload, metadata), upload)


def edit(store, key, metadata):
    store.commit(lambda lookup: [Edit(BLOCKS, key, lookup(BLOCKS, key).parts, metadata)])


def delete(store, key):
    store.commit(deleting(key))


def read(reader, start=0, end=None):
    return b"".join(buffer for window in reader.windows(start, end) for buffer in window)


def get(store, key):
    reader = store.open(key)
    if reader is None:
        return None
    with reader:
        return read(reader)


def keys(store):
    return [record.key for record in store.page("", "", 1_000_000)]


def finish_background_work(store):
    for _ in range(1_000_000):
        if not store.maintain():
            return
    raise AssertionError("background work does not end")
