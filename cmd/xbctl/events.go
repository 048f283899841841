package main

import (
	"context"
	"time"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

type eventsCommand struct{ following }

type eventRow struct {
	Time    time.Time `json:"time"`
	Event   string    `json:"event"`
	Session string    `json:"session"`
	Reason  string    `json:"reason,omitempty"`
}

func (r eventRow) cells() []string {
	if r.Reason == "" {
		return []string{r.Time.Format(clockTime), r.Event + " ", r.Session} // as wide as "logout"
	}
	return []string{r.Time.Format(clockTime), r.Event, r.Session + " (" + r.Reason + ")"}
}

func (c *eventsCommand) run(ctx context.Context, g *globals) error {
	queries := []qos.Query{client.Topic(qos.LoginOID), client.Topic(qos.LogoutOID)}
	return c.follow(ctx, g, queries, func(m client.Message) error { return show(g, "", eventRowOf(m)) })
}

var eventNames = map[string]string{qos.LoginOID: "login", qos.LogoutOID: "logout"}

func eventRowOf(m client.Message) eventRow {
	return eventRow{
		Time:    time.Unix(0, m.Received),
		Event:   eventNames[m.Key.OID],
		Session: shortName(m.QoS.Properties.Value("_absoluteName")),
		Reason:  m.QoS.Properties.Value("_reason"),
	}
}
