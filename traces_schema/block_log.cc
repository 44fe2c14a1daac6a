#include "traces_schema/block_log.h"

#include <sched.h>
#include <xxhash.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <array>
#include <condition_variable>
#include <cstddef>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "traces_schema/trace_header.h"
#include "traces_schema/trace_source.h"

namespace flakerec {
namespace {

constexpr std::array<char, 8> kMagic = {'F', 'L', 'A', 'K', 'E', 'R', 'E', 'C'};
// An offset plus a size then cannot overflow.
constexpr uint64_t kMaxContentsBytes = uint64_t{1} << 62;
// Blocks are read and appended by one thread at a time, which limits what more could gain.
constexpr int kMaxThreads = 8;

struct LogHeader {
  std::array<char, 8> magic{};
  uint32_t version = 0;
  LogKind kind{};
};

// The header has a checksum of its own, or a damaged size would pass for a torn end.
struct BlockHeader {
  uint64_t offset = 0;
  uint32_t size = 0;
  uint32_t stored_size = 0;  // Less than `size` if the payload is compressed.
  uint64_t payload_checksum = 0;
  uint64_t header_checksum = 0;
};

template <typename Header>
std::span<uint8_t> BytesOf(Header& header) {
  return {reinterpret_cast<uint8_t*>(&header), sizeof header};
}

// Seeded with the place in the file, so that a missing or moved block is noticed.
uint64_t HeaderChecksum(const BlockHeader& header, uint64_t position) {
  return XXH3_64bits_withSeed(&header, offsetof(BlockHeader, header_checksum), position);
}

// Nothing unless it comes out smaller.
std::optional<Bytes> CompressBlock(const Bytes& bytes) {
  constexpr int kLevel = 1;  // Five times as fast as zlib's fastest, and as small.
  if (bytes.empty()) return std::nullopt;
  Bytes packed(bytes.size() - 1);
  const size_t size =
      ZSTD_compress(packed.data(), packed.size(), bytes.data(), bytes.size(), kLevel);
  if (ZSTD_isError(size) != 0) return std::nullopt;
  packed.resize(size);
  return packed;
}

// No zlib stream starts as a Zstandard frame does.
bool DecompressBlock(const Bytes& packed, Bytes& into) {
  constexpr std::array<uint8_t, 4> kFrameMagic = {0x28, 0xb5, 0x2f, 0xfd};
  if (packed.size() >= kFrameMagic.size() &&
      std::equal(kFrameMagic.begin(), kFrameMagic.end(), packed.begin()))
    return ZSTD_decompress(into.data(), into.size(), packed.data(), packed.size()) == into.size();
  uLongf size = into.size();
  return uncompress(into.data(), &size, packed.data(), packed.size()) == Z_OK &&
         size == into.size();
}

int UsableCpuCount() {
  cpu_set_t allowed;
  return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : kMaxThreads;
}

// Each thread takes a block, compresses it, and waits for its turn to append it.
class LogWriter {
 public:
  LogWriter(const std::string& path, const std::function<std::optional<Block>()>& next_block)
      : file_(PlainFile::Create(path)), next_block_(next_block) {}

  uint64_t Write(LogKind kind) {
    LogHeader header{kMagic, kTraceFormatVersion, kind};
    file_.Write(0, BytesOf(header));
    position_ = sizeof header;
    std::vector<std::thread> threads;
    threads.reserve(kMaxThreads);
    try {
      for (int count = std::min(UsableCpuCount(), kMaxThreads); count > 1; --count) {
        threads.emplace_back([this] { Work(); });
      }
    } catch (const std::system_error&) {
      // At a limit on threads, those that did start do the work.
    }
    Work();
    for (std::thread& thread : threads) thread.join();
    if (error_) std::rethrow_exception(error_);
    return position_;
  }

 private:
  void Work() {
    try {
      while (WriteOneBlock()) {
      }
    } catch (...) {
      const std::lock_guard lock(mutex_);
      if (!error_) error_ = std::current_exception();
      turn_changed_.notify_all();
    }
  }

  bool WriteOneBlock() {
    std::unique_lock lock(mutex_);
    if (exhausted_ || error_) return false;
    std::optional<Block> block = next_block_();
    if (!block) {
      exhausted_ = true;
      return false;
    }
    const uint64_t turn = blocks_taken_++;
    lock.unlock();

    const std::optional<Bytes> packed = CompressBlock(block->bytes);
    const Bytes& payload = packed ? *packed : block->bytes;
    BlockHeader header{block->offset, static_cast<uint32_t>(block->bytes.size()),
                       static_cast<uint32_t>(payload.size()),
                       XXH3_64bits(payload.data(), payload.size())};

    lock.lock();
    turn_changed_.wait(lock, [&] { return blocks_written_ == turn || error_; });
    if (error_) return false;
    header.header_checksum = HeaderChecksum(header, position_);
    file_.Write(position_, BytesOf(header));
    file_.Write(position_ + sizeof header, payload);
    position_ += sizeof header + payload.size();
    ++blocks_written_;
    turn_changed_.notify_all();
    return true;
  }

  PlainFile file_;
  const std::function<std::optional<Block>()>& next_block_;
  std::mutex mutex_;
  std::condition_variable turn_changed_;
  uint64_t position_ = 0;
  uint64_t blocks_taken_ = 0;
  uint64_t blocks_written_ = 0;
  bool exhausted_ = false;
  std::exception_ptr error_;
};

PlainFile OpenLog(const std::string& path) {
  try {
    return PlainFile::Open(path);
  } catch (const std::system_error& error) {
    throw UnusableTrace(error.what());
  }
}

}  // namespace

uint64_t WriteBlockLog(const std::string& path, LogKind kind,
                       const std::function<std::optional<Block>()>& next_block) {
  return LogWriter(path, next_block).Write(kind);
}

BlockLogReader::BlockLogReader(const std::string& path, LogKind kind)
    : file_(std::make_shared<PlainFile>(OpenLog(path))) {
  LogHeader header;
  if (!ReadWhole(0, BytesOf(header))) {
    throw UnusableTrace(path + " is truncated: it is shorter than its header");
  }
  if (header.magic != kMagic) throw UnusableTrace(path + " is not part of a flakerec trace");
  version_ = header.version;
  if (version_ > kTraceFormatVersion && kind != LogKind::kEvents) ThrowTooNew();
  if (header.version == 0) ThrowDamaged("its format version is 0");
  if (header.kind != kind) ThrowDamaged("it holds another part of a trace");
  position_ = sizeof header;
}

std::optional<Block> BlockLogReader::Next() {
  const std::string place = "the block at byte " + std::to_string(position_);
  BlockHeader header;
  if (!ReadWhole(position_, BytesOf(header))) return std::nullopt;
  if (header.header_checksum != HeaderChecksum(header, position_)) {
    ThrowDamaged("wrong checksum in the header of " + place);
  }
  if (header.size > kMaxBlockBytes || header.stored_size > header.size) {
    ThrowDamaged(place + " is larger than the format allows");
  }
  if (header.offset < contents_end_ || header.offset > kMaxContentsBytes) {
    ThrowDamaged(place + " is out of order");
  }
  Block block{header.offset, Bytes(header.stored_size)};
  if (!ReadWhole(position_ + sizeof header, block.bytes)) return std::nullopt;
  if (header.payload_checksum != XXH3_64bits(block.bytes.data(), block.bytes.size())) {
    ThrowDamaged("wrong checksum in " + place);
  }
  if (header.stored_size < header.size) {
    Bytes plain(header.size);
    if (!DecompressBlock(block.bytes, plain)) ThrowDamaged(place + " cannot be decompressed");
    block.bytes = std::move(plain);
  }
  position_ += sizeof header + header.stored_size;
  contents_end_ = header.offset + header.size;
  return block;
}

void BlockLogReader::ThrowTooNew(const std::string& needed) const {
  throw UnusableTrace(file_->name() + " has trace format version " + std::to_string(version_) +
                      ", and this flakerec reads up to version " +
                      std::to_string(kTraceFormatVersion) + "; use " + needed);
}

void BlockLogReader::ThrowDamaged(const std::string& cause) const {
  throw UnusableTrace(file_->name() + " is damaged: " + cause);
}

bool BlockLogReader::ReadWhole(uint64_t position, std::span<uint8_t> into) const {
  try {
    return file_->Read(position, into) == into.size();
  } catch (const std::system_error& error) {
    throw UnusableTrace(error.what());
  }
}

}  // namespace flakerec
