package bgpls

import (
	"context"
	"log/slog"
	"net/netip"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

// logHandler is GoBGP's log handler. GoBGP reports only in its log why a connection
// or an UPDATE failed, so the handler copies the reason into the neighbor's state. It
// logs no attribute except the error, because GoBGP logs whole messages and configurations.
type logHandler struct {
	speaker  *Speaker
	neighbor netip.Addr
}

func (t *logHandler) WithGroup(string) slog.Handler { return t }

func (t *logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	handler := *t
	for _, attr := range attrs {
		if attr.Key == "Key" {
			handler.neighbor, _ = netip.ParseAddr(attr.Value.String())
		}
	}
	return &handler
}

// Enabled asks for debug records only while the session is down. There are few
// then, and one of them says why the connection failed.
func (t *logHandler) Enabled(_ context.Context, level slog.Level) bool {
	if level >= slog.LevelInfo || !t.neighbor.IsValid() {
		return level >= slog.LevelInfo
	}
	t.speaker.mu.Lock()
	defer t.speaker.mu.Unlock()
	ses := t.speaker.sessions[t.neighbor]
	return ses != nil && ses.State != SessionEstablished
}

func (t *logHandler) Handle(_ context.Context, record slog.Record) error {
	var cause string
	var code, subcode uint8
	record.Attrs(func(attr slog.Attr) bool {
		switch {
		case attr.Key == "Error" || attr.Key == "Err":
			cause = attr.Value.String()
		case attr.Key == "Code" && attr.Value.Kind() == slog.KindInt64:
			code = uint8(attr.Value.Int64())
		case attr.Key == "Subcode" && attr.Value.Kind() == slog.KindInt64:
			subcode = uint8(attr.Value.Int64())
		}
		return true
	})

	s := t.speaker
	s.mu.Lock()
	defer s.mu.Unlock()
	ses := s.sessions[t.neighbor]
	if ses == nil {
		if record.Level >= slog.LevelWarn {
			s.log.Warn("GoBGP: "+record.Message, "error", cause)
		}
		return nil
	}
	switch record.Message {
	case "failed to connect":
		s.attemptFailed(ses, cause)
	case "sent notification", "received notification":
		// A Cease is not a failure: it resolves a connection collision, or an operator asked for it.
		if code != 0 && code != bgp.BGP_ERROR_CEASE {
			s.attemptFailed(ses, record.Message+" "+bgp.NewNotificationErrorCode(code, subcode).String())
		}
	case "Some attributes were discarded":
		ses.parseError = cause
	case "the received Update message was treated as withdraw",
		"Session will be reset due to malformed BGP message",
		"Session will be reset due to malformed BGP update message":
		ses.parseError = cause
		ses.reject("UPDATE: " + cause)
		s.changed.Raise()
	}
	return nil
}

func (s *Speaker) attemptFailed(ses *session, why string) {
	if ses.State != SessionEstablished && ses.LastError != why {
		ses.LastError = why
		s.log.Warn("BGP session cannot start", "neighbor", ses.address, "error", why)
		s.changed.Raise()
	}
}
