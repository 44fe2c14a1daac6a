#pragma once

namespace flakerec {

// The hidden command that makes flakerec the program that `doctor` records.
inline constexpr const char* kDoctorProbeCommand = "doctor-probe";

// Spins until a second thread and a signal have had their turns, then prints a count and the time,
// which no two runs share.
int RunDoctorProbe();

}  // namespace flakerec
