#pragma once

#include <cstdint>
#include <string>
#include <string_view>

// A test's text may hold any bytes. These keep it text, in one kind of document each.
namespace flakerec {

// Valid UTF-8 with its lines and tabs. Colour codes are dropped, and other controls become \xNN.
std::string PlainText(std::string_view text);

// For an element or a quoted attribute.
std::string HtmlText(std::string_view text);

// `<tag class="style">text</tag>`
std::string HtmlElement(std::string_view tag, std::string_view style, std::string_view text);

// A code span of one line, and a fenced block.
std::string MarkdownCode(std::string_view text);
std::string MarkdownBlock(std::string_view text);

// "1.5 MB", in powers of 1024.
std::string SizeText(uint64_t bytes);
// "1 capture", "2 captures".
std::string CountText(uint64_t count, std::string_view noun);

}  // namespace flakerec
