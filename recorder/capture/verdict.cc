#include "recorder/capture/verdict.h"

#include <cstring>

namespace flakerec {
namespace {

struct Header {
  std::optional<int> wait_status;
  bool has_stragglers = false;
};

}  // namespace

std::string EncodeVerdict(const Verdict& verdict) {
  const Header header{verdict.wait_status, verdict.has_stragglers};
  return std::string(reinterpret_cast<const char*>(&header), sizeof header) + verdict.text;
}

std::optional<Verdict> DecodeVerdict(std::string_view message) {
  Header header;
  if (message.size() < sizeof header) return std::nullopt;
  memcpy(&header, message.data(), sizeof header);
  return Verdict{header.wait_status, header.has_stragglers,
                 std::string(message.substr(sizeof header))};
}

}  // namespace flakerec
