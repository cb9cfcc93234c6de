/* Preloaded into a daemon, this makes each folder .../disks/NN a drive: it has one arm, no cache
 * and counters, and can hang or turn read-only. The file named by DRIVE_MODEL is shared memory,
 * which control.py sets and reads while the daemon runs. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#define DRIVES 256
#define HANDLES 65536
#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
/* A drive reads on through a gap this short rather than seek. */
#define SHORT_GAP (256 << 10)

typedef volatile struct {
    int64_t hangs, is_read_only, seek_us, sync_us, bytes_per_second;
    int64_t seeks, syncs, creations, read_bytes, written_bytes;
} Drive;

static Drive *drives;
static struct { pthread_mutex_t busy; ino_t inode; off_t position; } arms[DRIVES];
/* Drive numbers plus one, so that 0 is a handle of any other file. */
static struct { int drive; ino_t inode; } handles[HANDLES];

__attribute__((constructor)) static void attach(void) {
    const char *path = getenv("DRIVE_MODEL");
    int handle = path ? REAL(open64)(path, O_RDWR) : -1;
    if (handle < 0) return;
    drives = mmap(NULL, DRIVES * sizeof(Drive), PROT_READ | PROT_WRITE, MAP_SHARED, handle, 0);
    REAL(close)(handle);
}

static void pass(int64_t microseconds) {
    struct timespec time = {microseconds / 1000000, microseconds % 1000000 * 1000};
    while (microseconds > 0 && nanosleep(&time, &time)) {}
}

static int answering(int number) {
    while (number >= 0 && drives[number].hangs) pass(10000);
    return number;
}

static int drive_of_path(const char *path) {
    const char *name = drives ? strstr(path, "/disks/") : NULL;
    char *end;
    long number = name ? strtol(name + 7, &end, 10) : -1;
    return answering(name && end > name + 7 && *end == '/' && number < DRIVES ? number : -1);
}

static int drive_of_handle(int handle) {
    return answering(handle >= 0 && handle < HANDLES ? handles[handle].drive - 1 : -1);
}

static int refuses(int number) {
    if (number < 0 || !drives[number].is_read_only) return 0;
    errno = EROFS;
    return 1;
}

static ssize_t transfer(int number, int handle, off_t offset, ssize_t bytes, int is_write) {
    if (number < 0 || bytes <= 0) return bytes;
    Drive *drive = &drives[number];
    if (offset < 0) offset = lseek(handle, 0, SEEK_CUR) - bytes;
    pthread_mutex_lock(&arms[number].busy);
    off_t gap = offset - arms[number].position;
    int seeks = arms[number].inode != handles[handle].inode || gap < 0 || gap > SHORT_GAP;
    drive->seeks += seeks;
    *(is_write ? &drive->written_bytes : &drive->read_bytes) += bytes;
    arms[number].inode = handles[handle].inode;
    arms[number].position = offset + bytes;
    if (drive->bytes_per_second)
        pass(seeks * drive->seek_us + (bytes + !seeks * gap) * 1000000 / drive->bytes_per_second);
    pthread_mutex_unlock(&arms[number].busy);
    return bytes;
}

static void flush(int handle) {
    int number = drive_of_handle(handle);
    if (number < 0) return;
    pthread_mutex_lock(&arms[number].busy);
    drives[number].syncs++;
    pass(drives[number].sync_us);
    pthread_mutex_unlock(&arms[number].busy);
}

int open64(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    mode_t mode = va_arg(rest, mode_t);
    va_end(rest);
    int number = drive_of_path(path);
    if ((flags & O_ACCMODE) != O_RDONLY && refuses(number)) return -1;
    int handle = REAL(open64)(path, flags, mode);
    struct stat status;
    if (number >= 0 && handle >= 0 && handle < HANDLES && !fstat(handle, &status)) {
        handles[handle].drive = number + 1;
        handles[handle].inode = status.st_ino;
        if (flags & O_CREAT) __sync_fetch_and_add(&drives[number].creations, 1);
    }
    return handle;
}

int close(int handle) {
    if (handle >= 0 && handle < HANDLES) handles[handle].drive = 0;
    return REAL(close)(handle);
}

int rename(const char *path, const char *target) {
    return refuses(drive_of_path(path)) ? -1 : REAL(rename)(path, target);
}

int unlink(const char *path) { return refuses(drive_of_path(path)) ? -1 : REAL(unlink)(path); }

int fsync(int handle) { return flush(handle), REAL(fsync)(handle); }

int fdatasync(int handle) { return flush(handle), REAL(fdatasync)(handle); }

ssize_t pread64(int handle, void *buffer, size_t size, off64_t offset) {
    int number = drive_of_handle(handle);
    return transfer(number, handle, offset, REAL(pread64)(handle, buffer, size, offset), 0);
}

ssize_t preadv64v2(int handle, const struct iovec *parts, int count, off64_t offset, int flags) {
    int number = drive_of_handle(handle);
    if (number >= 0 && drives[number].bytes_per_second && flags & RWF_NOWAIT)
        return errno = EAGAIN, -1;
    return transfer(number, handle, offset, REAL(preadv64v2)(handle, parts, count, offset, flags), 0);
}

ssize_t pwritev64v2(int handle, const struct iovec *parts, int count, off64_t offset, int flags) {
    int number = drive_of_handle(handle);
    if (refuses(number)) return -1;
    return transfer(number, handle, offset, REAL(pwritev64v2)(handle, parts, count, offset, flags), 1);
}

ssize_t writev(int handle, const struct iovec *parts, int count) {
    int number = drive_of_handle(handle);
    if (refuses(number)) return -1;
    return transfer(number, handle, -1, REAL(writev)(handle, parts, count), 1);
}
