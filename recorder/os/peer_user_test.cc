#include "recorder/os/peer_user.h"

#include <arpa/inet.h>
#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include <string>

#include "recorder/os/listener.h"

namespace flakerec {
namespace {

sockaddr_in Loopback(uint16_t port) { return {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}}; }

std::string Row(const std::string& addresses, const std::string& user, const std::string& inode) {
  return "   7: " + addresses + " 01 00000000:00000000 00:00000000 00000000  " + user +
         "        0 " + inode + " 1 0000000000000000 20 0 0 10 -1\n";
}

std::optional<uid_t> OwnerIn(const std::string& rows) {
  const std::string heading = "  sl  local_address rem_address   st tx_queue rx_queue\n";
  return FindSocketOwner(heading + rows, Loopback(0xa001), Loopback(0x1e61));
}

constexpr const char* kFromClient = "0100007F:A001 0100007F:1E61";

TEST(FindSocketOwner, TakesTheClientsRowAlone) {
  const std::string others = Row("0100007F:1E61 0100007F:A001", "1", "50") +
                             Row("0100007F:A001 00000000:0000", "2", "51") +
                             Row("0200007F:A001 0100007F:1E61", "3", "52");
  EXPECT_EQ(OwnerIn(others), std::nullopt);
  EXPECT_EQ(OwnerIn(others + Row(kFromClient, "1000", "53")), 1000U);
}

TEST(FindSocketOwner, KnowsMappedAddressesFromOtherIpv6Ones) {
  const auto row = [](const std::string& prefix) {
    return Row(prefix + "0100007F:A001 " + prefix + "0100007F:1E61", "1000", "53");
  };
  EXPECT_EQ(OwnerIn(row("0000000000000000FFFF0000")), 1000U);
  EXPECT_EQ(OwnerIn(row("000080FE0000000000000000")), std::nullopt);
}

TEST(FindSocketOwner, DoesNotTakeAClosedSocketForRoots) {
  EXPECT_EQ(OwnerIn(Row(kFromClient, "0", "0")), std::nullopt);
}

TEST(FindSocketOwner, HasNoAnswerIfRowsDisagree) {
  const std::string row = Row(kFromClient, "1000", "53");
  EXPECT_EQ(OwnerIn(row + row), 1000U);
  EXPECT_EQ(OwnerIn(row + Row(kFromClient, "1001", "54")), std::nullopt);
}

TEST(MapsEveryUser, AddsUpTheRanges) {
  EXPECT_TRUE(MapsEveryUser("         0          0 4294967295\n"));
  EXPECT_TRUE(MapsEveryUser("0 1 4294967294\n4294967294 0 1\n"));
  EXPECT_FALSE(MapsEveryUser("0 1000 1\n1 100000 65536\n"));
  EXPECT_FALSE(MapsEveryUser(""));
}

class PeerUserTest : public testing::Test {
 protected:
  template <class SocketAddress>
  Descriptor Connect(int family, const SocketAddress& address) {
    client_ = Descriptor(socket(family, SOCK_STREAM, 0));
    if (connect(client_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0)
      return {};
    return Accept(listener_);
  }
  Descriptor Connect() { return Connect(AF_INET, Loopback(PortOf(listener_))); }

  const Descriptor listener_ = ListenOnLoopback(0);
  Descriptor client_;
};

TEST_F(PeerUserTest, IsKnownUntilThePeerCloses) {
  const Descriptor connection = Connect();
  EXPECT_EQ(PeerUser(connection), geteuid());
  shutdown(client_.get(), SHUT_WR);
  EXPECT_EQ(PeerUser(connection), geteuid());
  client_ = Descriptor();
  EXPECT_EQ(PeerUser(connection), std::nullopt);
}

TEST_F(PeerUserTest, IsUnknownAfterAReset) {
  const Descriptor connection = Connect();
  const linger at_once = {1, 0};
  ASSERT_EQ(setsockopt(client_.get(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once), 0);
  client_ = Descriptor();
  EXPECT_EQ(PeerUser(connection), std::nullopt);
}

TEST_F(PeerUserTest, IsKnownForAnIpv6Socket) {
  sockaddr_in6 address{AF_INET6, htons(PortOf(listener_)), 0, {}, 0};
  ASSERT_EQ(inet_pton(AF_INET6, "::ffff:127.0.0.1", &address.sin6_addr), 1);
  const Descriptor connection = Connect(AF_INET6, address);
  if (!client_.valid()) GTEST_SKIP() << "this kernel has no IPv6";
  EXPECT_EQ(PeerUser(connection), geteuid());
}

}  // namespace
}  // namespace flakerec
