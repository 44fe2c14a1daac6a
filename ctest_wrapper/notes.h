#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <utility>

#include "recorder/os/descriptor.h"

namespace flakerec::ctest {

// A file in which the launchers of one CTest run leave word for its driver.
class Notes {
 public:
  explicit Notes(const std::string& folder) : path_(folder + "/notes") {}

  // For a launcher, which holds the file from its start until any capture is saved. A failure to
  // write is no reason to disturb the test.
  void Hold();
  void AddPass(const std::string& test) const { Add('P', test); }
  void AddMessage(const std::string& lines) const { Add('M', lines); }
  void Release() { file_ = Descriptor(); }

  struct Contents {
    bool has_launched = false;
    std::map<std::string, uint64_t> passes;
    std::set<std::string> messages;
  };

  // For the driver. CTest does not wait for the recorder of a test that it has killed, so this
  // does.
  Contents ReadOnceReleased() const;

 private:
  void Add(char kind, const std::string& text) const;

  std::string path_;
  Descriptor file_;
};

}  // namespace flakerec::ctest
