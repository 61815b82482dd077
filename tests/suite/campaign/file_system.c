/* Preloaded by file_system.rs: a file system without locks, which reports each sync on standard error. */
#include <errno.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

int flock(int descriptor, int operation) {
    (void)descriptor, (void)operation;
    errno = ENOSYS;
    return -1;
}

int fsync(int descriptor) {
    char link[64], path[4096] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, sizeof path - 1) > 0) dprintf(2, "synced %s\n", path);
    return syscall(SYS_fsync, descriptor);
}
