#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "recorder/capture/opened_capture.h"

// Copying a capture, into a folder or one file. Failures throw, and leave no part of the copy.
namespace flakerec {

struct CaptureFile {
  std::string path;
  std::string name;  // Relative to the capture.
  uint64_t bytes = 0;
};

// The manifest comes last, so that a copy that is cut short is no capture.
std::vector<CaptureFile> FilesOf(const OpenedCapture& capture);
uint64_t TotalBytes(const std::vector<CaptureFile>& files);

// Told of each further piece that has been copied.
using CopyListener = std::function<void(uint64_t bytes)>;

// `folder` must not exist.
void CopyCapture(const OpenedCapture& capture, const std::string& folder,
                 const CopyListener& on_copy);

// As a zip file that holds the capture in the folder `name`.
void PackCapture(const OpenedCapture& capture, const std::string& name, const std::string& path,
                 const CopyListener& on_copy);

}  // namespace flakerec
