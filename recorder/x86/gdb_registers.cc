#include "recorder/x86/gdb_registers.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <vector>

#include "recorder/x86/extended_state.h"
#include "recorder/x86/registers.h"

namespace flakerec::arch {
namespace {

constexpr uint32_t kStatusWordOffset = 2;
constexpr uint32_t kTagsOffset = 4;
constexpr uint32_t kX87Offset = 32;

struct Description {
  enum class Home { kGeneral, kExtended, kTags, kConstant };
  const char* feature;
  std::string name;
  const char* type;
  size_t size;
  Home home;
  uint64_t place;     // A Register, an offset in the XSAVE area, or the value.
  size_t stored = 0;  // The bytes that the XSAVE area has of it.
  uint32_t component = 0;
};
using Home = Description::Home;

constexpr const char* kTypes = R"(
<flags id="flags" size="4"><field name="CF" start="0" end="0"/><field name="PF" start="2" end="2"/>
<field name="AF" start="4" end="4"/><field name="ZF" start="6" end="6"/>
<field name="SF" start="7" end="7"/><field name="TF" start="8" end="8"/>
<field name="IF" start="9" end="9"/><field name="DF" start="10" end="10"/>
<field name="OF" start="11" end="11"/></flags>
<vector id="v4f" type="ieee_single" count="4"/><vector id="v2d" type="ieee_double" count="2"/>
<vector id="v16i8" type="int8" count="16"/><vector id="v8i16" type="int16" count="8"/>
<vector id="v4i32" type="int32" count="4"/><vector id="v2i64" type="int64" count="2"/>
<vector id="v2ui128" type="uint128" count="2"/>
<union id="vec128"><field name="v4_float" type="v4f"/><field name="v2_double" type="v2d"/>
<field name="v16_int8" type="v16i8"/><field name="v8_int16" type="v8i16"/>
<field name="v4_int32" type="v4i32"/><field name="v2_int64" type="v2i64"/>
<field name="uint128" type="uint128"/></union>
)";

void DescribeCore(std::vector<Description>& all) {
  using enum Register;
  for (const Register name : {kRax, kRbx, kRcx, kRdx, kRsi, kRdi, kRbp, kRsp, kR8, kR9, kR10, kR11,
                              kR12, kR13, kR14, kR15, kRip, kFlags}) {
    const char* type = name == kRbp || name == kRsp ? "data_ptr"
                       : name == kRip               ? "code_ptr"
                       : name == kFlags             ? "flags"
                                                    : "int64";
    const auto index = static_cast<size_t>(name);
    all.push_back(
        {"core", kRegisterNames[index], type, name == kFlags ? 4U : 8U, Home::kGeneral, index});
  }
  for (const auto& [name, value] :
       {std::pair("cs", 0x33U), {"ss", 0x2b}, {"ds", 0}, {"es", 0}, {"fs", 0}, {"gs", 0}}) {
    all.push_back({"core", name, "int32", 4, Home::kConstant, value});
  }
  for (uint32_t index = 0; index < 8; ++index) {
    all.push_back({"core", "st" + std::to_string(index), "i387_ext", 10, Home::kExtended,
                   kX87Offset + 16 * index, 10});
  }
  const auto control = [&](const char* name, uint64_t offset, size_t stored) {
    all.push_back({"core", name, "int\" group=\"float", 4,
                   stored == 0 ? Home::kTags : Home::kExtended, offset, stored});
  };
  control("fctrl", 0, 2);
  control("fstat", kStatusWordOffset, 2);
  control("ftag", kTagsOffset, 0);
  control("fiseg", 12, 4);
  control("fioff", 8, 4);
  control("foseg", 20, 4);
  control("fooff", 16, 4);
  control("fop", 6, 2);
}

std::vector<Description> DescribeAll() {
  std::vector<Description> all;
  DescribeCore(all);
  // Sixteen or eight registers, `unwatched run` bytes apart in a part of the XSAVE area.
  const auto series = [&](const char* feature, const std::string& pattern, const char* type,
                          size_t size, size_t part_index, uint64_t offset, uint64_t run_unwatched,
                          int first, int count) {
    const StatePart& part = StateParts()[part_index];
    for (int index = 0; index < count && part.size != 0; ++index) {
      std::string name = pattern;
      name.replace(name.find('#'), 1, std::to_string(first + index));
      all.push_back({feature, name, type, size, Home::kExtended,
                     part.offset + offset + run_unwatched * index, size, part.component});
    }
  };
  series("sse", "xmm#", "vec128", 16, 0, kFirstXmmOffset, 16, 0, 16);
  all.push_back({"sse", "mxcsr", "int\" group=\"vector", 4, Home::kExtended, 24, 4});
  all.push_back({"linux", "orig_rax", "int\" group=\"system", 8, Home::kConstant, ~uint64_t{0}});
  for (const Register name : {Register::kFsBase, Register::kGsBase}) {
    const auto index = static_cast<size_t>(name);
    // LLDB finds thread-local variables by the register that is marked so.
    const char* type = name == Register::kFsBase ? "int\" generic=\"tp" : "int";
    all.push_back({"segments", kRegisterNames[index], type, 8, Home::kGeneral, index});
  }
  series("avx", "ymm#h", "uint128", 16, 1, 0, 16, 0, 16);
  series("avx512", "xmm#", "vec128", 16, 4, 0, 64, 16, 16);
  series("avx512", "ymm#h", "uint128", 16, 4, 16, 64, 16, 16);
  series("avx512", "k#", "uint64", 8, 2, 0, 8, 0, 8);
  series("avx512", "zmm#h", "v2ui128", 32, 3, 0, 32, 0, 16);
  series("avx512", "zmm#h", "v2ui128", 32, 4, 32, 64, 16, 16);
  return all;
}

const std::vector<Description>& Descriptions() {
  static const std::vector<Description> kAll = DescribeAll();
  return kAll;
}

// XSAVE has one bit for each x87 register, and GDB wants two: valid, zero, special or empty.
uint64_t FullTags(const Bytes& area) {
  const unsigned top = area[kStatusWordOffset + 1] >> 3 & 7;
  uint64_t tags = 0;
  for (unsigned index = 0; index < 8; ++index) {
    const uint8_t* value = &area[kX87Offset + 16 * ((index - top) & 7)];
    const unsigned exponent = (value[9] & 0x7f) << 8 | value[8];
    const bool is_zero =
        exponent == 0 && std::all_of(value, value + 8, [](uint8_t byte) { return byte == 0; });
    const bool is_normal = exponent != 0 && exponent != 0x7fff && value[7] >= 0x80;
    const bool is_empty = (area[kTagsOffset] >> index & 1) == 0;
    tags |= uint64_t{is_empty ? 3U : is_zero ? 1U : is_normal ? 0U : 2U} << (2 * index);
  }
  return tags;
}

}  // namespace

std::string TargetDescription() {
  std::string xml = "<target><architecture>i386:x86-64</architecture><osabi>GNU/Linux</osabi>";
  std::string_view feature;
  for (const Description& entry : Descriptions()) {
    if (entry.feature != feature) {
      xml += std::string(feature.empty() ? "" : "</feature>") +
             "<feature name=\"org.gnu.gdb.i386." + entry.feature + "\">" + kTypes;
      feature = entry.feature;
    }
    xml += "<reg name=\"" + entry.name + "\" bitsize=\"" + std::to_string(8 * entry.size) +
           "\" type=\"" + entry.type + "\"/>\n";
  }
  return xml + "</feature></target>";
}

size_t GdbRegisterCount() { return Descriptions().size(); }

size_t GdbRegisterSize(size_t number) { return Descriptions().at(number).size; }

std::string ReadGdbRegister(const ThreadContext& context, size_t number) {
  const Description& entry = Descriptions().at(number);
  std::string bytes(entry.size, '\0');
  if (entry.home == Home::kExtended) {
    std::memcpy(bytes.data(), &context.extended_state.at(entry.place), entry.stored);
    return bytes;
  }
  const uint64_t value = entry.home == Home::kGeneral ? context.registers.values[entry.place]
                         : entry.home == Home::kTags  ? FullTags(context.extended_state)
                                                      : entry.place;
  std::memcpy(bytes.data(), &value, bytes.size());
  return bytes;
}

void WriteGdbRegister(ThreadContext& context, size_t number, std::string_view bytes) {
  const Description& entry = Descriptions().at(number);
  Bytes& area = context.extended_state;
  uint64_t value = 0;
  std::memcpy(&value, bytes.data(), std::min(bytes.size(), sizeof value));
  if (entry.home == Home::kGeneral) context.registers.values[entry.place] = value;
  if (entry.home == Home::kTags) {
    area[kTagsOffset] = 0;
    for (unsigned index = 0; index < 8; ++index)
      area[kTagsOffset] |= ((value >> (2 * index) & 3) != 3 ? 1 : 0) << index;
  }
  if (entry.home != Home::kExtended) return;
  std::memcpy(&area.at(entry.place), bytes.data(), std::min(bytes.size(), entry.stored));
  area[kInUseOffset] |= 3 | 1 << entry.component;
}

}  // namespace flakerec::arch
