"""This cocotb bench knows tailored lanes only by the UART pins."""

from rbmc_hdl.tailored.lane import Tailoring
from rbmc_model import wire
from rbmc_model.framing import frame
from rbmc_model.payoff import Sums
from rbmc_model.record import unpack
from rbmc_model.wire import Answer, Message, Part, Request
from tests.sim import pin_benches
from tests.support import milstein_job
from tests.tailored_support import golden_sums, noise_memory, random_circuit, tailored_job

CIRCUIT = random_circuit(7, size=14, outputs=3)
TAILORING = Tailoring(CIRCUIT, digest=0x7E7D_0123_4567_89AB_CDEF_0123, pipelines=2)


@pin_benches.bench
async def names_its_lanes_and_answers_for_each_output(device):
    host = await pin_benches.Host(device).power_up()
    identity = wire.parse_identity((await host.ask(Message(Request.IDENTIFY))).body)
    assert identity == (wire.TAILORED_VERSION, wire.FORMATS, 100_000, 2, 2, TAILORING.digest)
    assert (await host.ask(wire.job_message(milstein_job(0, 0, 1)))).answer == Answer.REFUSED

    memory = noise_memory(CIRCUIT)
    for message in wire.table_messages(memory):
        assert (await host.ask(message)).answer == Answer.WRITTEN
    jobs = [tailored_job(9, 2, 2000), tailored_job(1, 3, 500), tailored_job(3, 1, 1)]
    for tag, job in enumerate(jobs):
        await host.write(frame(wire.job_message(job).tagged(tag)))
    replies = [await host.replies.get() for _ in range(len(jobs) * len(CIRCUIT.outputs))]
    parts = {(reply.tag, unpack(Part, reply.body).output): reply.body for reply in replies}
    assert {key: unpack(Sums, body) for key, body in parts.items()} == {
        (tag, output): sums
        for tag, job in enumerate(jobs)
        for output, sums in enumerate(golden_sums(CIRCUIT, memory, job))
    }
    assert {reply.lane for reply in replies} == {0, 1}
