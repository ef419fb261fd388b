// Aedes as it comes, except that it refuses every subscription in a run called "refused".
import { createServer } from "node:net";
import { Aedes } from "aedes";

const broker = await Aedes.createBroker({
  authorizeSubscribe: (_, wish, done) => done(null, wish.topic.includes("/refused/") ? null : wish),
});
createServer(broker.handle).listen(Number(process.argv[2]), "127.0.0.1");
