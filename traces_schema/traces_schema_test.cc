#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <functional>
#include <random>
#include <string>
#include <vector>

#include "traces_schema/block_log.h"
#include "traces_schema/event_codec.h"
#include "traces_schema/manifest.h"
#include "traces_schema/trace_reader.h"
#include "traces_schema/trace_writer.h"

namespace flakerec {
namespace {

constexpr size_t kMebibyte = size_t{1} << 20;

template <typename Error = UnusableTrace>
testing::AssertionResult FailsWith(const std::string& cause, const std::function<void()>& action) {
  try {
    action();
  } catch (const Error& error) {
    if (std::string(error.what()).find(cause) != std::string::npos) {
      return testing::AssertionSuccess();
    }
    return testing::AssertionFailure() << "the message is: " << error.what();
  }
  return testing::AssertionFailure() << "nothing was thrown";
}

Event EventWith(Bytes bytes) {
  return {ThreadId{7}, event::BufferedCalls{std::move(bytes)}, {}, {}};
}
Event EndEvent() { return {ThreadId{7}, event::End{}, {}, {}}; }

class Trace : public testing::Test {
 protected:
  static constexpr size_t kLogHeaderBytes = 16;
  static constexpr size_t kBlockHeaderBytes = 32;

  Trace() { EXPECT_NE(mkdtemp(root_.data()), nullptr); }
  ~Trace() override { std::filesystem::remove_all(root_); }

  std::string Path(const std::string& name) const { return root_ + "/" + name; }
  std::string Folder() const { return Path("trace"); }

  Bytes ReadFile(const std::string& name) const {
    const PlainFile file = PlainFile::Open(Path(name));
    Bytes bytes(file.version().size);
    file.Read(0, bytes);
    return bytes;
  }

  PlainFile WriteFile(const std::string& name, const Bytes& bytes) const {
    unlink(Path(name).c_str());
    PlainFile file = PlainFile::Create(Path(name));
    file.Write(0, bytes);
    return file;
  }

  void Edit(const std::string& name, const std::function<void(Bytes&)>& edit) const {
    Bytes bytes = ReadFile(name);
    edit(bytes);
    WriteFile(name, bytes);
  }

  void Hold(TraceWriter& writer, uint32_t id, const std::string& name) const {
    writer.HoldFile(FileId{id}, PlainFile::Open(Path(name)).descriptor(), name);
  }

  Bytes Extract(uint32_t id) const {
    TraceReader(Folder()).ExtractFile(FileId{id}, WriteFile("extracted", {}).descriptor());
    return ReadFile("extracted");
  }

  std::vector<Event> ReadEvents() const {
    TraceReader reader(Folder());
    std::vector<Event> events;
    while (std::optional<Event> event = reader.Next()) events.push_back(std::move(*event));
    return events;
  }

  // Three raw blocks of events, and one stored file.
  std::vector<Event> SaveSample() {
    TraceWriter writer;
    std::vector<Event> events;
    for (int count = 0; count < 60; ++count) {
      writer.Append(events.emplace_back(EventWith(Noise(10'000))));
    }
    WriteFile("program", Noise(2 * kMaxBlockBytes));
    Hold(writer, 1, "program");
    writer.Save(Folder());
    return events;
  }

  std::vector<std::string> StoredFiles() const {
    std::vector<std::string> names;
    for (const auto& entry : std::filesystem::directory_iterator(Folder())) {
      const std::string name = entry.path().filename();
      if (name.starts_with("file-")) names.push_back("trace/" + name);
    }
    return names;
  }

  // Replaces the events with that header and then those bytes, in a log of the header's format.
  void WriteEvents(const TraceHeader& header, const Bytes& rest = {}) const {
    Bytes contents(4);
    EncodeHeader(header, contents);
    contents[0] = contents.size() - 4;
    for (const uint8_t byte : rest) contents.push_back(byte);
    unlink(Path("trace/events.arc").c_str());
    std::optional<Block> block = Block{0, contents};
    WriteBlockLog(Path("trace/events.arc"), LogKind::kEvents,
                  [&] { return std::exchange(block, std::nullopt); });
    SetVersion("trace/events.arc", header.format);
  }

  void SetVersion(const std::string& name, uint8_t version) const {
    Edit(name, [&](Bytes& bytes) { bytes[8] = version; });
  }

  testing::AssertionResult EventsAreUnusable(const std::string& cause) const {
    return FailsWith(cause, [this] { ReadEvents(); });
  }

  Bytes Noise(size_t size) {
    Bytes bytes(size);
    for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(random_());
    return bytes;
  }

 private:
  std::mt19937_64 random_{4};
  std::string root_ = testing::TempDir() + "/trace-XXXXXX";
};

TEST_F(Trace, KeepsEventsAcrossBlocksAndSpills) {
  TraceWriter writer;
  std::vector<Event> events;
  for (int count = 0; count < 8000; ++count) {
    writer.Append(events.emplace_back(count == 4000 ? EventWith(Bytes(5 * kMebibyte, 3))
                                                    : EventWith(Noise(count % 1000))));
  }
  EXPECT_EQ(writer.Save(Folder()).events, events.size());
  EXPECT_TRUE(ReadEvents() == events);
}

TEST_F(Trace, ExpandsBatchesInTheirPlaces) {
  const auto one_for_each_half = [](std::span<const uint8_t> source,
                                    const EventBatch::Visitor& visit) {
    for (const auto half : {source.first(source.size() / 2), source.subspan(source.size() / 2)})
      visit(EventWith({half.begin(), half.end()}));
  };
  TraceWriter writer;
  std::vector<Event> events;
  for (const size_t size : {10, 700'000, 700'000, 30}) {
    const EventBatch batch{Noise(size), 2, one_for_each_half};
    writer.AppendBatch(batch);
    batch.expand(batch.source, [&](Event event) { events.push_back(std::move(event)); });
    if (size < 20) writer.Append(events.emplace_back(EventWith(Noise(5))));
  }
  std::vector<Event> read_back;
  writer.ForEachEvent([&](const Event& event) { read_back.push_back(event); });
  EXPECT_TRUE(read_back == events);
  EXPECT_EQ(writer.Save(Folder()).events, events.size());
  EXPECT_TRUE(ReadEvents() == events);
}

TEST_F(Trace, CompressesOnlyWhatShrinks) {
  TraceWriter writer;
  writer.Append(EventWith(Bytes(4 * kMebibyte, 1)));
  writer.Append(EventWith(Noise(kMebibyte)));
  const uint64_t bytes = writer.Save(Folder()).bytes;
  EXPECT_EQ(bytes, ReadFile("trace/events.arc").size() + ReadFile("trace/files.arc").size());
  EXPECT_GT(bytes, kMebibyte);
  EXPECT_LT(bytes, kMebibyte * 11 / 10);
}

TEST_F(Trace, TornEndGivesTheEventsBeforeIt) {
  const std::vector<Event> events = SaveSample();
  const size_t second_block = kLogHeaderBytes + kBlockHeaderBytes + kMaxBlockBytes;
  const std::vector<Event> first_block_events(events.begin(), events.begin() + 26);
  for (const size_t size : {second_block + 5000, second_block + 7, second_block}) {
    Edit("trace/events.arc", [&](Bytes& bytes) { bytes.resize(size); });
    EXPECT_TRUE(ReadEvents() == first_block_events) << size;
  }
  Edit("trace/events.arc", [](Bytes& bytes) { bytes.resize(kLogHeaderBytes); });
  EXPECT_TRUE(ReadEvents().empty());
}

TEST_F(Trace, FlippedPayloadByte) {
  SaveSample();
  Edit("trace/events.arc", [](Bytes& bytes) { bytes.back() ^= 1; });
  EXPECT_TRUE(EventsAreUnusable("wrong checksum in the block at byte"));
}

TEST_F(Trace, NoFlippedByteOfAHeaderPassesForATornEnd) {
  SaveSample();
  for (size_t at = 0; at < kLogHeaderBytes + kBlockHeaderBytes; ++at) {
    const auto flip = [at](Bytes& bytes) { bytes[at] ^= 1; };
    Edit("trace/events.arc", flip);
    EXPECT_TRUE(EventsAreUnusable("trace/events.arc")) << at;
    Edit("trace/events.arc", flip);
  }
}

TEST_F(Trace, MissingBlock) {
  SaveSample();
  Edit("trace/events.arc", [](Bytes& bytes) {
    const auto first = bytes.begin() + kLogHeaderBytes;
    bytes.erase(first, first + kBlockHeaderBytes + kMaxBlockBytes);
  });
  EXPECT_TRUE(EventsAreUnusable("wrong checksum in the header"));
}

TEST_F(Trace, ForeignFile) {
  SaveSample();
  WriteFile("trace/events.arc", Noise(100));
  EXPECT_TRUE(EventsAreUnusable("not part of a flakerec trace"));
  WriteFile("trace/events.arc", ReadFile("trace/files.arc"));
  EXPECT_TRUE(EventsAreUnusable("another part of a trace"));
  WriteFile("trace/events.arc", {});
  EXPECT_TRUE(EventsAreUnusable("shorter than its header"));
}

TEST_F(Trace, NewerFormatNamesTheReleaseThatReadsIt) {
  SaveSample();
  SetVersion("trace/files.arc", 99);
  EXPECT_TRUE(EventsAreUnusable("files.arc has trace format version 99"));
  WriteEvents({99, "7.1.0", "riscv64", 5});
  EXPECT_TRUE(EventsAreUnusable("version 99, and this flakerec reads up to version " +
                                std::to_string(kTraceFormatVersion) +
                                "; use flakerec 7.1.0 or later"));
  Edit("trace/events.arc", [](Bytes& bytes) { bytes.back() ^= 1; });
  EXPECT_TRUE(EventsAreUnusable("use a newer flakerec"));
  Edit("trace/events.arc", [](Bytes& bytes) { bytes.pop_back(); });
  EXPECT_TRUE(EventsAreUnusable("use a newer flakerec"));
}

TEST_F(Trace, ForeignOrInvalidHeader) {
  SaveSample();
  WriteEvents({2, "0.2.0", "aarch64", 1});
  EXPECT_TRUE(EventsAreUnusable("was recorded on aarch64, and this flakerec reads only traces"));
  WriteEvents({2, "0.2.0", kTraceArchitecture, 99});
  EXPECT_TRUE(EventsAreUnusable("has syscall buffer layout 99"));
  for (const std::string& name : {std::string("\x1b[2J"), std::string(), std::string(33, 'a')}) {
    WriteEvents({2, "0.2.0", name, 1});
    EXPECT_TRUE(EventsAreUnusable("its header is invalid"));
    WriteEvents({99, name, kTraceArchitecture, 1});
    EXPECT_TRUE(EventsAreUnusable("use a newer flakerec"));
  }
  WriteEvents({3, "0.2.0", kTraceArchitecture, 1});
  SetVersion("trace/events.arc", 2);
  EXPECT_TRUE(EventsAreUnusable("its header is invalid"));
}

TEST_F(Trace, OversizedEvent) {
  SaveSample();
  WriteEvents(OwnHeader(), Bytes(4, 0xff));
  EXPECT_TRUE(EventsAreUnusable("event 1: it is larger than the format allows"));
}

TEST_F(Trace, LinkOutOfTheTrace) {
  SaveSample();
  std::filesystem::rename(Path("trace/events.arc"), Path("outside"));
  EXPECT_TRUE(EventsAreUnusable("No such file"));
  std::filesystem::create_symlink(Path("outside"), Path("trace/events.arc"));
  EXPECT_TRUE(EventsAreUnusable("not a plain file"));
}

TEST_F(Trace, TruncatedFileTable) {
  SaveSample();
  Edit("trace/files.arc", [](Bytes& bytes) { bytes.pop_back(); });
  EXPECT_TRUE(EventsAreUnusable("files.arc is damaged: it is truncated"));
}

TEST_F(Trace, TruncatedOrMissingStoredFile) {
  SaveSample();
  EXPECT_TRUE(FailsWith("lacks stored file 2", [&] { Extract(2); }));
  Edit(StoredFiles().at(0), [](Bytes& bytes) { bytes.pop_back(); });
  EXPECT_TRUE(FailsWith("it is truncated", [&] { Extract(1); }));
  unlink(Path(StoredFiles().at(0)).c_str());
  EXPECT_TRUE(FailsWith("No such file", [&] { Extract(1); }));
}

TEST_F(Trace, StoresDeletedAndRenamedFilesOnceEach) {
  const Bytes contents = Noise(kMaxBlockBytes + 5);
  TraceWriter writer;
  WriteFile("deleted", contents);
  WriteFile("renamed", contents);
  WriteFile("empty", {});
  Hold(writer, 1, "deleted");
  Hold(writer, 2, "renamed");
  Hold(writer, 3, "empty");
  unlink(Path("deleted").c_str());
  std::filesystem::rename(Path("renamed"), Path("elsewhere"));
  EXPECT_TRUE(writer.Save(Folder()).changed_files.empty());
  EXPECT_EQ(StoredFiles().size(), 2U);
  EXPECT_TRUE(Extract(1) == contents);
  EXPECT_TRUE(Extract(2) == contents);
  EXPECT_TRUE(Extract(3).empty());
}

TEST_F(Trace, ReportsFilesThatChangedWithNoCopy) {
  TraceWriter writer;
  const PlainFile grown = WriteFile("grown", {1});
  const PlainFile touched = WriteFile("touched", {2});
  const PlainFile copied = WriteFile("copied", {3});
  const PlainFile copied_late = WriteFile("copied late", {4});
  Hold(writer, 1, "grown");
  Hold(writer, 2, "touched");
  Hold(writer, 3, "copied");
  Hold(writer, 4, "copied late");
  writer.CopyHeldFile(FileId{3});
  for (const PlainFile* file : {&grown, &copied, &copied_late}) file->Write(0, Bytes{8, 9});
  const std::array<timespec, 2> long_ago = {{{1, 0}, {1, 0}}};
  futimens(touched.descriptor(), long_ago.data());
  writer.CopyHeldFile(FileId{3});
  writer.CopyHeldFile(FileId{4});
  EXPECT_EQ(writer.Save(Folder()).changed_files,
            (std::vector<std::string>{"grown", "touched", "copied late"}));
  EXPECT_EQ(Extract(3), Bytes{3});
}

TEST_F(Trace, HolesStayHoles) {
  constexpr uint64_t kSize = uint64_t{1} << 40;
  const Bytes island = Noise(5000);
  const PlainFile sparse = WriteFile("sparse", {});
  sparse.Resize(kSize);
  sparse.Write(kSize / 2 + 1, island);
  const PlainFile held = PlainFile::Open(Path("sparse"));
  TraceWriter writer({.max_bytes = kMebibyte});
  writer.HoldFile(FileId{1}, held.descriptor(), "sparse");
  writer.HoldFile(FileId{2}, held.descriptor(), "sparse");
  writer.CopyHeldFile(FileId{2});
  EXPECT_LT(writer.Save(Folder()).bytes, kMebibyte);
  EXPECT_EQ(StoredFiles().size(), 1U);
  EXPECT_EQ(lseek(held.descriptor(), 0, SEEK_CUR), 0);

  TraceReader(Folder()).ExtractFile(FileId{2}, WriteFile("extracted", {}).descriptor());
  const PlainFile extracted = PlainFile::Open(Path("extracted"));
  Bytes found(island.size());
  extracted.Read(kSize / 2 + 1, found);
  EXPECT_TRUE(found == island);
  struct stat status {};
  fstat(extracted.descriptor(), &status);
  EXPECT_EQ(static_cast<uint64_t>(status.st_size), kSize);
  EXPECT_LT(status.st_blocks * 512, 128 << 10);
}

TEST_F(Trace, SizeLimitLeavesAValidTraceWithNoGap) {
  TraceWriter writer({.max_bytes = 1000});
  const Event fits = EventWith(Bytes(900));
  writer.Append(fits);
  EXPECT_TRUE(FailsWith<std::exception>("size limit of 1000", [&] { writer.Append(fits); }));
  EXPECT_TRUE(FailsWith<std::exception>("size limit", [&] { writer.Append(EventWith({})); }));
  WriteFile("large", Noise(5000));
  Hold(writer, 1, "large");
  EXPECT_TRUE(FailsWith<std::exception>("size limit", [&] { writer.CopyHeldFile(FileId{1}); }));
  writer.Append(EndEvent());
  writer.Save(Folder());
  EXPECT_TRUE((ReadEvents() == std::vector{fits, EndEvent()}));
}

TEST_F(Trace, FullDiskLeavesAValidTrace) {
  rlimit usual{};
  getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit small{kMebibyte * 3 / 2, usual.rlim_max};
  const auto old_handler = std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &small);
  TraceWriter writer;
  std::vector<Event> accepted;
  const auto refused = FailsWith<std::exception>("cannot write a scratch file", [&] {
    for (int count = 0; count < 100; ++count) {
      const Event event = EventWith(Noise(100'000));
      writer.Append(event);
      accepted.push_back(event);
    }
  });
  writer.Append(accepted.emplace_back(EndEvent()));
  const auto unsaved =
      FailsWith<std::exception>("cannot write", [&] { writer.Save(Path("full")); });
  setrlimit(RLIMIT_FSIZE, &usual);
  std::signal(SIGXFSZ, old_handler);

  EXPECT_TRUE(refused);
  EXPECT_TRUE(unsaved);
  writer.Save(Folder());
  EXPECT_TRUE(ReadEvents() == accepted);
}

constexpr const char* kEditedManifest =
    "{\r\n\"trace\": {\"path\": \"trace\", \"new\": [1]},\r\n\"outcome\": {\"kind\": \"timeout\"},"
    "\r\n\"note\": {},\r\n\"test\": {\"name\": \"t\"}, \"schema_version\": 1}\r\n";

TEST_F(Trace, ManifestRoundTrips) {
  Manifest manifest;
  manifest.test = {"//queue:t\xc3\xa9st", {"queue/test", ""}, "bazel", 0, 2, 3};
  manifest.outcome = {OutcomeKind::kCrashed, std::nullopt, SIGSEGV};
  manifest.failures = {{"Queue.Drains", "q.cc", 41, "a\n\"b\"", 812}, {}};
  manifest.trace = {"trace", 100, 5, false};
  manifest.replay_command = "flakerec replay x";
  manifest.warnings = {"one", "two"};
  manifest.recorder = {"1.2", UINT64_MAX, true, false};
  manifest.times = {"then", "now", 4};
  manifest.host = {"cpu", "kernel"};
  manifest.ci = {"github", "job", std::nullopt, "abc"};
  WriteManifest(manifest, Path("manifest.json"));
  EXPECT_TRUE(LoadManifest(Path("manifest.json")) == manifest);
  for (const char* part : {"\"schema_version\": 1", "\"kind\": \"crashed\"", "\"exit_code\": null",
                           "\"case\": \"Queue.Drains\"", "\"complete\": false"}) {
    EXPECT_NE(FormatManifest(manifest).find(part), std::string::npos) << part;
  }
}

TEST(ManifestText, IsUtf8WhateverTheNames) {
  Manifest manifest;
  manifest.test.name = std::string("a\xff\0z", 4);
  EXPECT_EQ(ParseManifest(FormatManifest(manifest)).test.name, std::string("a\xef\xbf\xbd\0z", 6));
}

TEST(ManifestText, LoadsAfterAnEditor) {
  const std::string text = kEditedManifest;
  EXPECT_EQ(ParseManifest("\xef\xbb\xbf" + text).outcome.kind, OutcomeKind::kTimeout);
  std::string utf16 = "\xff\xfe";
  for (const char c : text) utf16 += {c, '\0'};
  utf16[2 + 2 * (text.find("\"t\"") + 1)] = '\xe9';
  EXPECT_EQ(ParseManifest(utf16).test.name, "\xc3\xa9");
}

TEST(ManifestText, NamesTheCause) {
  const std::vector<std::array<std::string, 3>> edits = {
      {"\"schema_version\": 1", "\"schema_version\": 2", "schema version 2"},
      {"\"schema_version\"", "\"version\"", "not a flakerec manifest"},
      {"\"kind\"", "\"sort\"", "it has no \"kind\""},
      {"timeout", "late", "\"outcome.kind\" must be passed,"},
      {"\"t\"", "7", "\"test.name\" must be a string"},
      {"\"new\": [1]", "\"bytes\": -1", "\"trace.bytes\" must be a whole number"},
      {": \"trace\"", ": \"../trace\"", "trace.path"},
      {": \"trace\"", ": \"/trace\"", "trace.path"},
      {": \"trace\"", ": \"..\"", "trace.path"},
      {"[1]", "[1", "not valid JSON: parse error at line 2"},
      {"[1]", std::string(1000, '['), "nested too deeply"},
  };
  for (const auto& [old_text, new_text, cause] : edits) {
    std::string text = kEditedManifest;
    text.replace(text.find(old_text), old_text.size(), new_text);
    EXPECT_TRUE(FailsWith(cause, [&] { ParseManifest(text); })) << cause;
  }
}

}  // namespace
}  // namespace flakerec
