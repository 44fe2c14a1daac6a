#include "recorder/debug/symbol_files.h"

namespace flakerec::debug {

SymbolFiles::Symbols SymbolFiles::Whole(const std::shared_ptr<ReplayFile>& mapped) {
  Entry& entry = EntryOf(mapped);
  for (const std::string& path : std::exchange(entry.unprovided, {})) packed_.Provide(path);
  return {Lazy(mapped), entry.package};
}

std::shared_ptr<ReplayFile> SymbolFiles::Lazy(const std::shared_ptr<ReplayFile>& mapped) {
  const Entry& entry = EntryOf(mapped);
  return entry.joined ? entry.joined : mapped;
}

SymbolFiles::Entry& SymbolFiles::EntryOf(const std::shared_ptr<ReplayFile>& mapped) {
  const auto known = entries_.find(mapped);
  if (known != entries_.end() && known->second.mapped_size == mapped->size()) return known->second;
  // Each pass over a `dlopen` makes the library's file anew.
  std::erase_if(entries_, [](const auto& entry) { return entry.first.expired(); });
  symbols::PackedDebugFiles::Joined joined = packed_.Join(mapped->descriptor(), mapped->path());
  return entries_[mapped] = {mapped->size(),
                             joined.file.valid() ? std::make_shared<ReplayFile>(
                                                       mapped->path(), std::move(joined.file))
                                                 : nullptr,
                             joined.package, std::move(joined.split_files)};
}

}  // namespace flakerec::debug
