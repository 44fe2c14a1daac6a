#include "recorder/x86/moves.h"

#include <gtest/gtest.h>

#include <cstring>
#include <vector>

namespace flakerec::arch {
namespace {

constexpr uint64_t kOld = 0x1122334455667788;

class EmulatedMove : public testing::Test {
 protected:
  bool Run(const std::vector<uint8_t>& code) {
    word_ = 0xfffefdfcfbfaf9f8;
    registers_[Register::kRax] = kOld;
    registers_[Register::kRdi] = 0x1000;
    registers_.set_ip(Address(0x400000));
    return EmulateMove(code, registers_,
                       {[this](Address address, std::span<uint8_t> into) {
                          std::memcpy(into.data(), &word_, into.size());
                          return address == Address(0x1000);
                        },
                        [this](Address /*address*/, std::span<const uint8_t> bytes) {
                          std::memcpy(&word_, bytes.data(), bytes.size());
                          return true;
                        }});
  }

  uint64_t Loaded(const std::vector<uint8_t>& code) {
    EXPECT_TRUE(Run(code));
    EXPECT_EQ(registers_.ip(), Address(0x400000) + code.size());
    return registers_[Register::kRax];
  }

  uint64_t Stored(const std::vector<uint8_t>& code) {
    EXPECT_EQ(Loaded(code), kOld);
    return word_;
  }

  Registers registers_;
  uint64_t word_ = 0;
};

TEST_F(EmulatedMove, Loads) {
  EXPECT_EQ(Loaded({0x48, 0x8b, 0x07}), 0xfffefdfcfbfaf9f8);  // mov (%rdi), %rax
  EXPECT_EQ(Loaded({0x8b, 0x07}), 0xfbfaf9f8);                // mov (%rdi), %eax
  EXPECT_EQ(Loaded({0x66, 0x8b, 0x07}), 0x112233445566f9f8);  // mov (%rdi), %ax
  EXPECT_EQ(Loaded({0x0f, 0xb6, 0x07}), 0xf8);                // movzbl (%rdi), %eax
  EXPECT_EQ(Loaded({0x0f, 0xbe, 0x07}), 0xfffffff8);          // movsbl (%rdi), %eax
  EXPECT_EQ(Loaded({0x48, 0x63, 0x07}), 0xfffffffffbfaf9f8);  // movslq (%rdi), %rax
}

TEST_F(EmulatedMove, Stores) {
  EXPECT_EQ(Stored({0x88, 0x07}), 0xfffefdfcfbfaf988);  // mov %al, (%rdi)
  EXPECT_EQ(Stored({0x89, 0x07}), 0xfffefdfc55667788);  // mov %eax, (%rdi)
  EXPECT_EQ(Stored({0x48, 0xc7, 0x07, 0xfe, 0xff, 0xff, 0xff}),
            0xfffffffffffffffe);  // movq $-2, (%rdi)
}

TEST_F(EmulatedMove, Jumps) {
  ASSERT_TRUE(Run({0xff, 0x27}));  // jmp *(%rdi)
  EXPECT_EQ(registers_.ip(), Address(word_));
}

TEST_F(EmulatedMove, LeavesAllElseToTheCpu) {
  EXPECT_FALSE(Run({0x8a, 0x27}));        // mov (%rdi), %ah
  EXPECT_FALSE(Run({0x8e, 0x1f}));        // mov (%rdi), %ds
  EXPECT_FALSE(Run({0x03, 0x07}));        // add (%rdi), %eax
  EXPECT_FALSE(Run({0x8b, 0x47, 0x08}));  // mov 8(%rdi), %eax, which faults
  EXPECT_EQ(registers_[Register::kRax], kOld);
}

}  // namespace
}  // namespace flakerec::arch
