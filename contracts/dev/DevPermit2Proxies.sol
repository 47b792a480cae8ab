// SPDX-License-Identifier: Apache-2.0
// solhint-disable-next-line one-contract-per-file
pragma solidity ^0.8.27;

import {IERC20Permit} from "@openzeppelin/contracts/token/ERC20/extensions/IERC20Permit.sol";
import {ReentrancyGuardTransient} from "@openzeppelin/contracts/utils/ReentrancyGuardTransient.sol";

struct TokenAmount {
    address token;
    uint256 amount;
}

struct TransferPermit {
    TokenAmount permitted;
    uint256 nonce;
    uint256 deadline;
}

struct Delivery {
    address to;
    uint256 amount;
}

/// @dev An EIP-2612 permit for Permit2. The order of the members is that of x402's ABI.
// solhint-disable-next-line gas-struct-packing
struct Approval {
    uint256 value;
    uint256 deadline;
    bytes32 r;
    bytes32 s;
    uint8 v;
}

interface IWitnessTransfer {
    function permitWitnessTransferFrom(
        TransferPermit calldata permit,
        Delivery calldata delivery,
        address owner,
        bytes32 witness,
        string calldata witnessType,
        bytes calldata signature
    ) external;
}

/// @title What the local chain's stand-ins for x402's two Permit2 proxies share
abstract contract DevPermit2Proxy is ReentrancyGuardTransient {
    IWitnessTransfer public constant PERMIT2 = IWitnessTransfer(0x000000000022D473030F116dDEE9F6B43aC78BA3);

    event Settled();
    event SettledWithPermit();

    error InvalidAmount();
    error InvalidDestination();
    error InvalidOwner();
    error PaymentTooEarly();
    error Permit2612AmountMismatch();

    /// @dev Anyone may have submitted the permit already, so its failure is left for the transfer to show.
    function _approve(Approval calldata approval, TokenAmount calldata permitted, address owner) internal {
        require(approval.value == permitted.amount, Permit2612AmountMismatch());
        IERC20Permit token = IERC20Permit(permitted.token);
        // solhint-disable-next-line no-empty-blocks
        try token.permit(owner, address(PERMIT2), approval.value, approval.deadline, approval.v, approval.r, approval.s)
        {} catch {} // solhint-disable-line no-empty-blocks
    }

    function _check(Delivery memory delivery, address owner, uint256 validAfter) internal view {
        require(delivery.amount != 0, InvalidAmount());
        require(owner != address(0), InvalidOwner());
        require(delivery.to != address(0), InvalidDestination());
        require(validAfter <= block.timestamp, PaymentTooEarly());
    }

    /// @dev How Permit2 wants the end of the signed type, whose referenced structs come in alphabetical order.
    function _typeEnding(string memory witnessType) internal pure returns (string memory) {
        return string.concat("Witness witness)TokenPermissions(address token,uint256 amount)", witnessType);
    }
}

/// @title Stands in for x402ExactPermit2Proxy: anyone may move the signed amount to the signed payee
contract DevExactProxy is DevPermit2Proxy {
    struct Witness {
        address to;
        uint256 validAfter;
    }

    string private constant WITNESS = "Witness(address to,uint256 validAfter)";

    function settle(TransferPermit calldata permit, address owner, Witness calldata witness, bytes calldata signature)
        external
        nonReentrant
    {
        _draw(permit, owner, witness, signature);
        emit Settled();
    }

    function settleWithPermit(
        Approval calldata approval,
        TransferPermit calldata permit,
        address owner,
        Witness calldata witness,
        bytes calldata signature
    ) external nonReentrant {
        _approve(approval, permit.permitted, owner);
        _draw(permit, owner, witness, signature);
        emit SettledWithPermit();
    }

    function _draw(TransferPermit calldata permit, address owner, Witness calldata witness, bytes calldata signature)
        private
    {
        Delivery memory delivery = Delivery(witness.to, permit.permitted.amount);
        _check(delivery, owner, witness.validAfter);
        bytes32 witnessed = keccak256(abi.encode(keccak256(bytes(WITNESS)), witness));
        PERMIT2.permitWitnessTransferFrom(permit, delivery, owner, witnessed, _typeEnding(WITNESS), signature);
    }
}

/// @title Stands in for x402UptoPermit2Proxy: the signed facilitator may move up to the signed amount
contract DevUptoProxy is DevPermit2Proxy {
    struct Witness {
        address to;
        address facilitator;
        uint256 validAfter;
    }

    string private constant WITNESS = "Witness(address to,address facilitator,uint256 validAfter)";

    error AmountExceedsPermitted();
    error UnauthorizedFacilitator();

    function settle(
        TransferPermit calldata permit,
        uint256 amount,
        address owner,
        Witness calldata witness,
        bytes calldata signature
    ) external nonReentrant {
        _draw(permit, Delivery(witness.to, amount), owner, witness, signature);
        emit Settled();
    }

    function settleWithPermit(
        Approval calldata approval,
        TransferPermit calldata permit,
        uint256 amount,
        address owner,
        Witness calldata witness,
        bytes calldata signature
    ) external nonReentrant {
        _approve(approval, permit.permitted, owner);
        _draw(permit, Delivery(witness.to, amount), owner, witness, signature);
        emit SettledWithPermit();
    }

    function _draw(
        TransferPermit calldata permit,
        Delivery memory delivery,
        address owner,
        Witness calldata witness,
        bytes calldata signature
    ) private {
        require(delivery.amount <= permit.permitted.amount, AmountExceedsPermitted());
        require(msg.sender == witness.facilitator, UnauthorizedFacilitator());
        _check(delivery, owner, witness.validAfter);
        bytes32 witnessed = keccak256(abi.encode(keccak256(bytes(WITNESS)), witness));
        PERMIT2.permitWitnessTransferFrom(permit, delivery, owner, witnessed, _typeEnding(WITNESS), signature);
    }
}
