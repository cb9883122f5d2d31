package line

import (
	"encoding/json"
	"fmt"

	"github.com/nrpd/nrpd/yang/tree"
)

func (l *Line) recordPiece() piece {
	content := object{"config": l.Terms}
	for prefix, hops := range map[string][]Hop{"": l.Hops, "backup-": l.Backup} {
		entries := []object{}
		for i, hop := range hops {
			entries = append(entries, object{"index": i + 1, "config": hop})
		}
		content[prefix+"hops"] = object{prefix + "hop": entries}
	}
	return piece{path: l.recordPath(), what: "record of the line", content: content}
}

// readRecord is the inverse of recordPiece.
func readRecord(entry tree.Node) (*Line, error) {
	var l Line
	err := decodeConfig(entry, &l.Terms)
	for list, hops := range map[string]*[]Hop{"hops/hop": &l.Hops, "backup-hops/backup-hop": &l.Backup} {
		for n := range entry.Below(list).Entries() {
			var hop Hop
			if err == nil {
				err = decodeConfig(n, &hop)
			}
			*hops = append(*hops, hop)
		}
	}
	if err == nil && (!l.joins(l.Hops) || len(l.Backup) > 0 && !l.joins(l.Backup)) {
		err = fmt.Errorf("its hops do not lead from %s to %s", l.From, l.To)
	}
	if err != nil {
		return nil, fmt.Errorf("the record of line %s is damaged: %w", leaf(entry, "name"), err)
	}
	return &l, nil
}

func decodeConfig[T Terms | Hop](entry tree.Node, into *T) error {
	return json.Unmarshal(tree.AppendJSON(nil, entry.Child("config"), tree.JSONOptions{}), into)
}

func (l *Line) joins(hops []Hop) bool {
	at := l.From
	for _, hop := range hops {
		if hop.Node != at || l.bothWays() && !hop.PeerSID.IsValid() {
			return false
		}
		at = hop.Peer
	}
	return at == l.To && l.From != l.To
}
