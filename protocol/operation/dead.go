package operation

import "github.com/xbroker/xbroker/broker"

func deadRow(d broker.DeadMessage) map[string]any {
	return map[string]any{
		"id": d.ID, "topic": d.Topic, "receiver": d.Receiver, "reason": d.Reason,
		"time": d.Time.UnixMilli(), "size": int64(d.Size),
	}
}

func deadPage(c call) (any, error) {
	page, total, err := c.DeadPage(c.ctx, c.text(0), c.number(1), c.number(2))
	rows := listOf(page, func(d broker.DeadMessage) any { return deadRow(d) })
	return map[string]any{"total": total, "rows": rows}, err
}

func getDead(c call) (any, error) {
	dead, m, err := c.GetDead(c.number(0))
	if err != nil {
		return nil, err
	}
	row := deadRow(dead)
	row["key"] = m.KeyXML()
	row["content"] = notNil(m.Content)
	row["qos"] = m.QoSXML()
	return row, nil
}
