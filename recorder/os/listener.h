#pragma once

#include <cstdint>
#include <string>

#include "recorder/os/descriptor.h"

// Sockets that wait for a connection from this machine. All throw std::system_error.
namespace flakerec {

// Port 0 takes any that is free.
Descriptor ListenOnLoopback(uint16_t port);
uint16_t PortOf(const Descriptor& listener);

Descriptor ListenAtPath(const std::string& path);

Descriptor Accept(const Descriptor& listener);

}  // namespace flakerec
