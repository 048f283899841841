package main

import (
	"context"
	"encoding/xml"
	"slices"

	"github.com/xbroker/xbroker/client"
)

// dump is the answer to the command ?dump.
type dump struct {
	Sessions []sessionRow `xml:"SessionInfo"`
	Topics   []struct {
		OID     string `xml:"uniqueKey"`
		State   string `xml:"state,attr"`
		History struct {
			Entries int `xml:"numOfEntries,attr"`
		} `xml:"historyQueue"`
		Subscribers struct {
			Count int `xml:"count,attr"`
		} `xml:"subscribers"`
	} `xml:"TopicHandler"`
}

// readDump returns the broker's sessions and topics. It leaves out the session that asks.
func readDump(ctx context.Context, g *globals) (dump, error) {
	var d dump
	err := g.withSession(ctx, func(ctx context.Context, s *client.Session) error {
		text, err := s.Command(ctx, "?dump")
		if err != nil {
			return err
		}
		if err := xml.Unmarshal([]byte(text), &d); err != nil {
			return err
		}
		for i := range d.Sessions {
			d.Sessions[i].Name = shortName(d.Sessions[i].Name)
		}
		isOwn := func(r sessionRow) bool { return "client/"+r.Name == s.Name().String() }
		d.Sessions = slices.DeleteFunc(d.Sessions, isOwn)
		return nil
	})
	return d, err
}
