#include "recorder/point/page_hashes.h"

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <vector>

namespace flakerec {
namespace {

// Hashes a few pages of this process, and excludes all the rest.
class PageHashesTest : public testing::Test {
 protected:
  static constexpr size_t kPages = 100;  // More than are read at once.

  PageHashesTest()
      : bytes_(static_cast<uint8_t*>(mmap(nullptr, kPages * kPageSize, PROT_READ | PROT_WRITE,
                                          MAP_PRIVATE | MAP_ANONYMOUS, -1, 0))) {
    madvise(bytes_, kPages * kPageSize, MADV_NOHUGEPAGE);
  }
  ~PageHashesTest() override { munmap(bytes_, kPages * kPageSize); }

  uint8_t* Page(size_t index) { return bytes_ + index * kPageSize; }
  Address At(size_t index) { return Address(reinterpret_cast<uint64_t>(Page(index))); }

  // The replayer's hashes follow the recorder's by digests alone.
  MemoryDigest Update(std::vector<AddressRange> excluded = {}) {
    excluded.push_back(AddressRange::Between(Address(), At(0)));
    excluded.push_back(AddressRange::Between(At(kPages), Address(uint64_t{1} << 62)));
    MemoryDigest digest = recorder_.Update(self_, memory_, excluded);
    replayer_.Apply(digest);
    EXPECT_FALSE(Mismatch());
    EXPECT_EQ(replayer_.HashCurrentContents(self_, memory_),
              recorder_.HashCurrentContents(self_, memory_));
    return digest;
  }

  std::optional<PageMismatch> Mismatch(const Overlay& overlay = {}, Address first = {}) {
    return replayer_.FindMismatch(self_, memory_, overlay, first);
  }

  static std::vector<Address> Changed(const MemoryDigest& digest) {
    std::vector<Address> pages;
    for (const PageHash& entry : digest.changed) pages.push_back(entry.page);
    return pages;
  }

 private:
  uint8_t* bytes_;
  ThreadId self_{getpid()};
  Memory memory_{self_};
  PageHashes recorder_;
  PageHashes replayer_;
};

TEST_F(PageHashesTest, DigestHoldsOnlyWhatChanged) {
  *Page(1) = *Page(2) = *Page(5) = *Page(9) = 1;
  EXPECT_EQ(Changed(Update()), (std::vector{At(1), At(2), At(5), At(9)}));
  EXPECT_EQ(Update(), MemoryDigest());

  *Page(0) = Page(2)[kPageSize - 1] = *Page(5) = 1;
  madvise(Page(1), kPageSize, MADV_DONTNEED);
  mprotect(Page(9), kPageSize, PROT_READ);
  const MemoryDigest digest = Update();
  EXPECT_EQ(Changed(digest), (std::vector{At(0), At(2)}));
  EXPECT_EQ(digest.dropped, (std::vector{At(1), At(9)}));
}

TEST_F(PageHashesTest, ExcludesTheMiddleOfAMapping) {
  *Page(1) = *Page(2) = *Page(3) = *Page(4) = 1;
  EXPECT_EQ(Changed(Update({{At(2), 2 * kPageSize}})), (std::vector{At(1), At(4)}));
}

TEST_F(PageHashesTest, FindsTheFirstMismatchOrTheSuggestedOne) {
  for (size_t index = 0; index < kPages; ++index) *Page(index) = index;
  const MemoryDigest before = Update();
  EXPECT_EQ(before.changed.at(70).sum, arch::PageSum({Page(70), kPageSize}));
  Page(70)[9] = Page(90)[9] = 1;
  const PageMismatch mismatch = Mismatch().value();
  EXPECT_EQ(mismatch.page, At(70));
  EXPECT_EQ(Mismatch({}, At(90)).value().page, At(90));
  EXPECT_EQ(Mismatch({}, At(80)).value().page, At(70));
  EXPECT_EQ(mismatch.recorded, before.changed.at(70).hash);
  EXPECT_EQ(mismatch.recorded_sum, before.changed.at(70).sum);
  EXPECT_EQ(mismatch.actual, Update().changed.at(0).hash);
}

TEST_F(PageHashesTest, ReportsAPageThatIsGone) {
  *Page(1) = *Page(2) = *Page(3) = 1;
  Update();
  munmap(Page(2), kPageSize);
  EXPECT_EQ(Mismatch().value().page, At(2));
  EXPECT_FALSE(Mismatch().value().actual);
}

TEST_F(PageHashesTest, OverlayHidesAPatchAcrossPages) {
  *Page(1) = *Page(2) = 7;
  Update();
  Page(2)[-1] = *Page(2) = 0xcc;
  EXPECT_TRUE(Mismatch());
  EXPECT_FALSE(Mismatch({{At(2) - 1}, {0, 7}}));
}

}  // namespace
}  // namespace flakerec
