#include "ctest_wrapper/own_captures.h"

#include <stdexcept>

#include "recorder/os/folders.h"

// Others may be writing in the folder, and no error here is worth a verdict.
namespace flakerec::ctest {

std::vector<std::pair<std::string, Manifest>> OwnCaptures(const std::string& out,
                                                          const std::string& invocation,
                                                          const std::string& prefix) {
  std::vector<std::pair<std::string, Manifest>> captures;
  for (const std::string& name : ListFolder(out)) {
    if (!name.starts_with(prefix)) continue;
    try {
      Manifest manifest = LoadManifest(PathIn(PathIn(out, name), kManifestName));
      if (manifest.test.invocation == invocation)
        captures.emplace_back(PathIn(out, name), std::move(manifest));
    } catch (const std::runtime_error&) {
      continue;
    }
  }
  return captures;
}

void NotePasses(const std::string& folder, uint64_t passed_runs) {
  try {
    AmendManifest(PathIn(folder, kManifestName),
                  [&](Manifest& manifest) { manifest.test.passed_runs = passed_runs; });
  } catch (const std::runtime_error&) {
    return;
  }
}

}  // namespace flakerec::ctest
