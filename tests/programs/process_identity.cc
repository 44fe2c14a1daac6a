// Calls that describe the process and the machine.

#include <sys/sysinfo.h>
#include <sys/times.h>
#include <sys/utsname.h>

#include "tests/support/program.h"

int main() {
  utsname system = {};
  MUST(uname(&system));
  CHECK_TEXT(system.sysname, "Linux");
  struct sysinfo machine = {};
  MUST(sysinfo(&machine));
  rusage usage = {};
  MUST(getrusage(RUSAGE_SELF, &usage));
  tms spent = {};
  Note("%s, free %lu, rss %ld, ticks %ld", system.release, machine.freeram, usage.ru_maxrss,
       times(&spent));

  uid_t users[3] = {1, 2, 3};
  MUST(getresuid(&users[0], &users[1], &users[2]));
  CHECK_EQ(users[1], geteuid());
  gid_t groups[256];
  Note("%d groups, group %d, session %d", MUST(getgroups(256, groups)), getpgrp(), getsid(0));

  rlimit limit = {64, 64};
  MUST(setrlimit(RLIMIT_NOFILE, &limit));
  limit = {};
  MUST(getrlimit(RLIMIT_NOFILE, &limit));
  CHECK_EQ(limit.rlim_max, 64);

  char name[16] = {};
  MUST(prctl(PR_SET_NAME, "renamed"));
  MUST(prctl(PR_GET_NAME, name));
  CHECK_TEXT(name, "renamed");
}
