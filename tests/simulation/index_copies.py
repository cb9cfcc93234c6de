"""The index as it was earlier: what a power cut leaves of it, or an operator's old copy."""

import shutil


class IndexCopies:
    def __init__(self, folder):
        self._folder = folder
        self._copies = []

    def take(self, random):
        if self._folder and random.random() < 0.5:
            files = self._folder.glob("index.sqlite*")
            self._copies.append({p.name: p.read_bytes() for p in files if "shm" not in p.name})
            del self._copies[:-8]

    def go_back(self, random, most=8):
        if self._copies:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder.mkdir()
            for name, data in random.choice(self._copies[-most:]).items():
                (self._folder / name).write_bytes(data)
