/* What the libraries that are preloaded into OAI's programs share. */
#pragma once

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cell.h"

static inline void refuse(const char *what, const char *why) {
  fprintf(stderr, "ranloop plug-in: %s: %s\n", what, why);
  _Exit(2);
}

static inline struct ranloop_cell *open_cell(void) {
  const char *path = getenv("RANLOOP_RING");
  if (!path) refuse("RANLOOP_RING", "is not set; make it /dev/shm/ranloop-oai-NAME, for the cell's name");
  struct ranloop_cell *cell = ranloop_open(path);
  if (!cell) refuse(path, errno == EBUSY ? "another base station is using it" : strerror(errno));
  return cell;
}

/* OAI runs shell commands, and no other program has the symbols that this library needs. */
static inline void spare_children(void) { unsetenv("LD_PRELOAD"); }

/* For a program that calls nothing of ours by name: `set_up` waits in a thread until there is something to hook. */
static inline void set_up_later(void *(*set_up)(void *)) {
  spare_children();
  pthread_t thread;
  if ((errno = pthread_create(&thread, NULL, set_up, NULL))) refuse("its thread", strerror(errno));
  pthread_detach(thread);
}
