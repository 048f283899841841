package testsuite

import (
	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/qos"
)

const clerksQueue = "client/clerk/1/?callbackQueueEntries"

func toUser(login string) client.PublishOption {
	return client.To(qos.Destination{Name: qos.SessionName{Login: login}, ForceQueuing: true})
}

func asJob(u *qos.Unit) {
	u.QoS.Topic = new(qos.NewTopic())
	u.QoS.Topic.WorkQueue = true
}

// leaveSubscribed makes a durable subscriber that is absent.
func (s *site) leaveSubscribed(session *client.Session, oid string) {
	s.subscribe(session, client.Topic(oid))
	session.Leave()
}

// drain consumes a queue.
func (s *site) drain(admin *client.Session, queue string) (all []client.Message) {
	s.Helper()
	for {
		some, err := admin.ReadQueue(s.ctx, queue, client.QueueQuery{MaxEntries: 1000, Consume: true})
		s.check(err)
		if len(some) == 0 {
			return all
		}
		all = append(all, some...)
	}
}

// eachDead visits the dead messages, oldest first.
func (s *site) eachDead(admin *client.Session, visit func(client.DeadMessage, client.Message)) {
	s.Helper()
	for offset := int64(0); ; {
		page, err := admin.DeadMessages(s.ctx, "", offset, 1000)
		s.check(err)
		if len(page.Rows) == 0 {
			return
		}
		for _, row := range page.Rows {
			_, m, err := admin.GetDead(s.ctx, row.ID)
			s.check(err)
			visit(row, m)
		}
		offset += int64(len(page.Rows))
	}
}
