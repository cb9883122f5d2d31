package bgptest

import (
	"bufio"
	"net"
	"net/netip"
	"sync"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/nrpd/nrpd/internal/test/lab"
)

// RefuseType5 acts as a BGP-LS speaker that does not support RFC 9857:
// it ends each session at the first candidate path, with a NOTIFICATION if
// notify is set.
func RefuseType5(t lab.TB, listener net.Listener, asn uint16, notify bool) {
	t.Helper()
	open, err := bgp.NewBGPOpenMessage(asn, 90, netip.MustParseAddr("192.0.2.200"), []bgp.OptionParameterInterface{
		bgp.NewOptionParameterCapability([]bgp.ParameterCapabilityInterface{
			bgp.NewCapMultiProtocol(bgp.RF_LS), bgp.NewCapFourOctetASNumber(uint32(asn)),
		}),
	})
	lab.Check(t, err)
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			refuse(conn, open, notify)
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		serving.Wait()
	})
}

// refuse ignores errors: each shows as the end of the connection.
func refuse(conn net.Conn, open *bgp.BGPMessage, notify bool) {
	defer func() { _ = conn.Close() }()
	send := func(message *bgp.BGPMessage) {
		wire, _ := message.Serialize()
		_, _ = conn.Write(wire)
	}
	send(open)
	send(bgp.NewBGPKeepAliveMessage())
	messages := bufio.NewScanner(conn)
	messages.Split(splitMessages)
	for messages.Scan() {
		if message, err := bgp.ParseBGPMessage(messages.Bytes()); err != nil || !hasCandidatePath(message) {
			continue
		}
		if !notify {
			return
		}
		send(bgp.NewBGPNotificationMessage(bgp.BGP_ERROR_UPDATE_MESSAGE_ERROR, bgp.BGP_ERROR_SUB_OPTIONAL_ATTRIBUTE_ERROR, nil))
	}
}

func splitMessages(data []byte, _ bool) (int, []byte, error) {
	var header bgp.BGPHeader
	if len(data) < bgp.BGP_HEADER_LENGTH {
		return 0, nil, nil
	}
	if err := header.DecodeFromBytes(data); err != nil || len(data) < int(header.Len) {
		return 0, nil, err
	}
	return int(header.Len), data[:header.Len], nil
}

func hasCandidatePath(message *bgp.BGPMessage) bool {
	update, ok := message.Body.(*bgp.BGPUpdate)
	if !ok {
		return false
	}
	for _, attribute := range update.PathAttributes {
		if reach, ok := attribute.(*bgp.PathAttributeMpReachNLRI); ok && len(reach.Value) > 0 {
			nlri, ok := reach.Value[0].NLRI.(*bgp.LsAddrPrefix)
			return ok && nlri.Type == bgp.LS_NLRI_TYPE_SR_POLICY_CANDIDATE_PATH
		}
	}
	return false
}
