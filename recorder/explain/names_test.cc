#include "recorder/explain/names.h"

#include <gtest/gtest.h>

namespace flakerec::explain {
namespace {

TEST(ShortName, KeepsWhatAReaderLooksFor) {
  EXPECT_EQ(ShortName("main"), "main");
  EXPECT_EQ(ShortName("pthread_cond_wait@@GLIBC_2.3.2"), "pthread_cond_wait");
  EXPECT_EQ(ShortName("_ZNSt6vectorIiSaIiEE9push_backERKi"), "std::vector::push_back");
  EXPECT_EQ(ShortName("_ZN12_GLOBAL__N_15DrainEv.cold"), "Drain");
  EXPECT_EQ(ShortName("_Z3MaxIiET_S0_S0_"), "Max");
  EXPECT_EQ(ShortName("_ZNK5QueueltERKS_"), "Queue::operator<");
  EXPECT_EQ(ShortName("_ZZ4mainENKUlvE_clEv"), "main::{lambda#1}::operator()");
  EXPECT_EQ(ShortName("_Znot_a_name"), "_Znot_a_name");
  EXPECT_EQ(ShortName(nullptr), "");
}

}  // namespace
}  // namespace flakerec::explain
