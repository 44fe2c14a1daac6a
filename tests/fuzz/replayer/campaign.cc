#include "tests/fuzz/replayer/campaign.h"

#include <unistd.h>

#include <filesystem>
#include <iostream>
#include <map>
#include <regex>
#include <set>

#include "recorder/os/clock.h"
#include "recorder/os/folders.h"
#include "tests/fuzz/replayer/mutator.h"
#include "tests/fuzz/replayer/trial.h"

namespace flakerec::fuzz {
namespace {

constexpr const char* kCapture = "capture";

// Without the numbers and the names of calls, which would make nearly every message new.
std::string KindOf(const std::string& message) {
  constexpr size_t kLongest = 300;
  static const std::regex kDetail(R"(0x\w+|-?\d+|(at|has|called|in|from|was) \w+|\br\w\w\b)");
  return std::regex_replace(message.substr(0, kLongest), kDetail, "_");
}

class Campaign {
 public:
  Campaign(std::string flakerec, uint64_t seed)
      : flakerec_(std::move(flakerec)), mutator_(seed, AbsolutePath(kBaitName)) {}

  void AddSeed(const std::string& capture) {
    seeds_.push_back(Specimen::Load(capture));
    const Outcome outcome = Try(seeds_.back(), "replay");
    if (outcome.exit_code == 0) return;
    // On a busy machine, a real capture may be too slow for a trial's time limit.
    if (outcome.last_line.find("FLAKEREC_REPLAY_SECONDS") == std::string::npos)
      throw std::runtime_error(capture + " does not replay as it is: " + outcome.last_line);
    std::cout << "left out " << capture << ", which takes too long\n";
    seeds_.pop_back();
  }

  void TryOne() {
    if (seeds_.empty()) throw std::runtime_error("no capture is left to change");
    std::vector<Specimen>& pool = kept_.empty() || mutator_.Below(4) != 0 ? seeds_ : kept_;
    Specimen specimen = pool[mutator_.Below(pool.size())];
    mutator_.Mutate(specimen);
    constexpr std::array kCommands = {"replay",  "replay",  "replay",  "replay",  "replay",
                                      "explain", "explain", "explain", "explain", "dump"};
    const char* command = kCommands[mutator_.Below(kCommands.size())];
    const Outcome outcome = Try(specimen, command);
    ++runs_;
    ++runs_by_exit_code_[outcome.exit_code];
    const bool is_new = kinds_.insert(outcome.fault + KindOf(outcome.last_line)).second;
    if (!outcome.fault.empty()) {
      ++faults_;
      if (is_new) KeepFault(command, outcome);
    } else if (constexpr size_t kMostKept = 500; is_new && kept_.size() < kMostKept) {
      kept_.push_back(std::move(specimen));
    }
  }

  int Conclude() {
    std::cout << runs_ << " runs: " << runs_by_exit_code_[0] << " accepted, "
              << runs_by_exit_code_[1] << " diverged, " << runs_by_exit_code_[2] << " refused; "
              << kinds_.size() << " kinds of message, " << faults_ << " faults\n";
    return faults_ == 0 ? 0 : 1;
  }

 private:
  Outcome Try(const Specimen& specimen, const char* command) {
    RemoveTree(kCapture);
    specimen.Save(kCapture);
    return RunTrial({flakerec_, command, kCapture});
  }

  void KeepFault(const char* command, const Outcome& outcome) const {
    const std::string name = "fault-" + std::to_string(runs_);
    RemoveTree(name.c_str());
    std::filesystem::rename(kCapture, name);
    std::cout << command << " " << name << ": " << outcome.fault << ": " << outcome.last_line
              << std::endl;
  }

  std::string flakerec_;
  Mutator mutator_;
  std::vector<Specimen> seeds_;
  std::vector<Specimen> kept_;
  std::set<std::string> kinds_;
  std::map<int, uint64_t> runs_by_exit_code_;
  uint64_t runs_ = 0;
  uint64_t faults_ = 0;
};

}  // namespace

int RunCampaign(const std::vector<std::string>& words) {
  if (words.size() < 4) throw std::runtime_error("give FLAKEREC SECONDS SEED CAPTURE...");
  if (geteuid() == 0) throw std::runtime_error("a fault could harm this machine; do not be root");
  Campaign campaign(words[0], std::stoull(words[2]));
  for (size_t index = 3; index < words.size(); ++index) campaign.AddSeed(words[index]);
  for (const Nanoseconds end = Now() + std::stoll(words[1]) * kSecond; Now() < end;)
    campaign.TryOne();
  return campaign.Conclude();
}

}  // namespace flakerec::fuzz
