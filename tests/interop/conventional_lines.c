/* Gives a pseudo-terminal modem lines, when preloaded into the gateway.
 *
 * Each change of RTS or DTR adds a line such as "RTS dtr" (capitals for asserted) to the file
 * $LINES_LOG. CTS is asserted while the file $LINES_CTS exists. As on Linux, both outputs are
 * asserted when the port has just been opened. */
#define _GNU_SOURCE
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static int outputs = TIOCM_RTS | TIOCM_DTR;

static int set_outputs(int lines) {
    if (lines == outputs) return 0;
    outputs = lines;
    FILE *log = fopen(getenv("LINES_LOG"), "a");
    if (!log) return -1;
    fprintf(log, "%s %s\n", lines & TIOCM_RTS ? "RTS" : "rts", lines & TIOCM_DTR ? "DTR" : "dtr");
    return fclose(log);
}

int ioctl(int fd, unsigned long request, ...) {
    va_list arguments;
    va_start(arguments, request);
    int *lines = va_arg(arguments, int *);
    va_end(arguments);
    switch (request) {
    case TIOCMBIS:
        return set_outputs(outputs | *lines);
    case TIOCMBIC:
        return set_outputs(outputs & ~*lines);
    case TIOCMGET:
        *lines = outputs | (access(getenv("LINES_CTS"), F_OK) == 0 ? TIOCM_CTS : 0);
        return 0;
    default:
        return syscall(SYS_ioctl, fd, request, lines);
    }
}
