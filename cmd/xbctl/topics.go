package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/xbroker/xbroker/qos"
)

type topicsCommand struct {
	All bool `arg:"-a,--all" help:"include the broker's own topics"`
}

type topicRow struct {
	Topic       string `json:"topic"`
	State       string `json:"state"`
	Messages    int    `json:"messages"`
	Subscribers int    `json:"subscribers"`
}

func (r topicRow) cells() []string {
	return []string{r.Topic, r.State, fmt.Sprint(r.Messages), fmt.Sprint(r.Subscribers)}
}

func (c *topicsCommand) run(ctx context.Context, g *globals) error {
	d, err := readDump(ctx, g)
	if err != nil {
		return err
	}
	var rows []topicRow
	for _, t := range d.Topics {
		if !c.All && strings.HasPrefix(t.OID, qos.SystemPrefix) {
			continue
		}
		rows = append(rows, topicRow{
			Topic:       t.OID,
			State:       t.State,
			Messages:    t.History.Entries,
			Subscribers: t.Subscribers.Count,
		})
	}
	return show(g, "TOPIC STATE MESSAGES SUBSCRIBERS", rows...)
}
