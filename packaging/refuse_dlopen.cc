// libdw looks for libdebuginfod with `dlopen`. In a static program that would load the machine's C
// library beside our own, which works only if they are the same release.

// NOLINTNEXTLINE(bugprone-reserved-identifier,readability-identifier-naming): the linker's name.
extern "C" void* __wrap_dlopen(const char* /*file*/, int /*mode*/) { return nullptr; }
