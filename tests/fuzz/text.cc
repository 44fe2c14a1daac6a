// The readers of text: manifests, indexes, the frameworks' output and marks, and CTest's
// expressions.

#include <cstdlib>
#include <string>

#include "ctest_wrapper/expression.h"
#include "recorder/capture/case_reader.h"
#include "recorder/report/job_summary.h"
#include "recorder/report/page.h"
#include "tests/fuzz/target.h"

namespace flakerec {

void ReadOutput(std::span<const uint8_t> input) {
  CaseReader reader;
  Bytes write;
  for (const uint8_t byte : input) {
    write.push_back(byte);
    if (byte < 1 || byte > 3) continue;
    write.pop_back();
    reader.Read(
        {ThreadId{1}, event::Change(), {effect::Output{static_cast<Stream>(byte), {}, write}}, {}});
    write.clear();
  }
  reader.Finish("ended");
}

void ReadText(std::span<const uint8_t> input) {
  // The C library compiles long expressions too slowly.
  constexpr size_t kLongestExpression = 16;
  const std::string text(input.begin(), input.end());
  ReadOutput(input);
  ctest::IsFound(text.substr(0, kLongestExpression), "some text\n");
  if (text.find("groups") != std::string::npos) {
    const Index index = ParseIndex(text);
    SummaryMarkdown(index);
    GitHubAnnotations(index, "/work");
    if (PageHtml(index, {}).find("<img") != std::string::npos) abort();
  }
  const Manifest manifest = ParseManifest(text);
  if (ParseManifest(FormatManifest(manifest)) != manifest) abort();
}

FUZZ(ReadText)

}  // namespace flakerec
